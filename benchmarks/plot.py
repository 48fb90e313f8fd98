"""Cost against time, for the cases on which the methods differ the most."""

from pathlib import Path

from matplotlib.figure import Figure

Trace = list[tuple[float, float]]  # seconds, cost
_PANELS = 4


def plot(traces: dict[str, dict[str, Trace]], time_limit: float, path: Path) -> None:
    def contest(case: str) -> tuple[int, float]:
        ends = [trace[-1][1] for trace in traces[case].values() if trace]
        return min(len(set(ends)), 4), max(ends, default=0) / max(1, min(ends, default=0))

    cases = sorted(traces, key=contest, reverse=True)[:_PANELS]
    figure = Figure(figsize=(3.4 * len(cases), 3.6), layout="constrained")
    lines = {}
    methods = list(dict.fromkeys(method for by_method in traces.values() for method in by_method))
    for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        for method, trace in traces[case].items():
            if trace:
                seconds, costs = zip(*trace, (max(time_limit, trace[-1][0]), trace[-1][1]), strict=True)
                width = 2.5 if method == "auto" else 1.2
                (lines[method],) = axes.step(
                    seconds, costs, where="post", color=f"C{methods.index(method)}", linewidth=width
                )
        axes.set(title=case, xscale="log", yscale="log", xlabel="seconds since the POST")
        axes.grid(alpha=0.3)
    figure.supylabel("hop Mbit/s above the floor", fontsize="medium")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=90)
