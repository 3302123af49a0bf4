"""Time and peak memory of the commands, and their growth with the size of the job."""

import time

from studies._docs import publish, table
from studies._measure import in_fresh_process

COMMANDS = ["--help", "optimize haupt", "optimize speed_reducer", "optimize tolerance", "optimize absorber"]
# What grows → the usual size, and the job at that size
JOBS = {
    "Samples, `monte-carlo`": (10**6, "sampled"),
    "Random variables, `analyze`": (10, "wide"),
    "Random variables on a curved surface, `analyze`": (10, "curved"),
    "Design variables, `optimize`": (5, "sized"),
    "Limit states, `optimize`": (5, "limited"),
}


def job(kind, n):
    """Print the seconds and calls of one job, after a small one that takes the imports."""
    import scipy.stats  # noqa: F401  (needed only in many variables)

    import rbdo

    def problem(variables, limit_states, designs=1):
        return rbdo.Problem(
            design={f"d{i}": (0, 10) for i in range(designs)},
            random={f"x{i}": rbdo.Normal(f"d{i % designs}", 0.3) for i in range(variables)},
            objective=" + ".join(f"{1 + i / designs} * d{i}^2" for i in range(designs)),
            limit_states={f"g{i}": each for i, each in enumerate(limit_states)},
            target=rbdo.Target(beta=3),
        )

    def total(count, term="x{}"):
        return f"({' + '.join(map(term.format, range(count)))})"

    rbdo.optimize(problem(1, ["x0 - 1"]))
    began = time.perf_counter()
    if kind == "sampled":
        found = rbdo.analyze(
            problem(2, ["x0 + x1 - 1"]), {"d0": 1}, method=rbdo.methods.MonteCarlo(samples=n)
        )
    elif kind == "wide":
        found = rbdo.analyze(problem(n, [f"1.2 - {total(n)} / sqrt({n})"]), {"d0": 0})
    elif kind == "curved":
        found = rbdo.analyze(
            problem(n, [f"{n + 5 * (2 * n) ** 0.5} - {total(n, 'x{}^2')} / 0.09"]), {"d0": 0}
        )
    elif kind == "sized":
        found = rbdo.optimize(problem(n, [f"{total(n)} - {2 * n}"], n))
    else:
        found = rbdo.optimize(problem(2, [f"{i + 1} * x0 + {n - i} * x1 - {2 * n}" for i in range(n)], 2))
    assert getattr(found, "status", "verified") == "verified"
    print(time.perf_counter() - began, found.calls)


def main():
    rows = []
    for command in COMMANDS:
        code = f"from rbdo._cli.main import main; raise SystemExit(main({command.split()}))"
        seconds, megabytes, _ = min(in_fresh_process(code) for _ in range(3))
        rows.append([f"`rbdo {command}`", f"{seconds:.2f}", f"{megabytes:.0f}"])
    publish("benchmarks.md", "commands", table(["Command, the best of three", "s", "Peak MB"], rows))
    rows = []
    for label, (size, kind) in JOBS.items():
        runs = [
            in_fresh_process(f"from studies.footprint import job; job({kind!r}, {n})")
            for n in (size, 10 * size)
        ]
        (small, few), (large, many) = (map(float, printed.split()) for _, _, printed in runs)
        memory = " → ".join(f"{megabytes:.0f}" for _, megabytes, _ in runs)
        rows.append(
            [
                label,
                f"{size:,} → {10 * size:,}",
                f"{small:.3f} → {large:.3f}",
                f"{large / small:.1f}",
                f"{many / few:.1f}",
                memory,
            ]
        )
    publish(
        "benchmarks.md",
        "growth",
        table(["What grows", "Size", "s", "Time ratio", "Calls ratio", "Peak MB"], rows),
    )


if __name__ == "__main__":
    main()
