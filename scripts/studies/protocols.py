"""Rank ADA-Trotter, Trotter24 and fixed steps by how far H_eff strays, at equal step count and final time."""

import argparse

import scipy.optimize

import qhl_mps as qhl

from .common import TILTED, distance, last_fit, own_distance, panels, print_table, save, saved_run, start


def schedules(model: qhl.Model, t_max: float) -> dict[str, list[float]]:
    """ADA-Trotter sets the count and the time. Trotter24's tolerance is then tuned to meet both."""
    ada = qhl.evolve(model, TILTED, qhl.AdaTrotter(), t_max=t_max, backend=qhl.Exact())
    count, time = len(ada.taus), ada.times[-1]

    def trotter24(tolerance: float) -> list[float]:
        return qhl.evolve(model, TILTED, qhl.Trotter24(tolerance), steps=count, backend=qhl.Exact()).taus.tolist()

    tolerance = scipy.optimize.brentq(lambda trial: sum(trotter24(trial)) - time, 1e-4, 0.5, xtol=1e-7)
    tuned = trotter24(tolerance)
    print(
        f"{count} steps to t = {time:.2f}; Trotter24 at tolerance {tolerance:.4f} misses t by {sum(tuned) - time:.1e}"
    )
    tuned[-1] += time - sum(tuned)
    return {"ADA-Trotter": ada.taus.tolist(), "Trotter24": tuned, "fixed": [time / count] * count}


def main() -> None:
    parser = argparse.ArgumentParser(prog="compare_protocols", description=__doc__)
    parser.add_argument("--sites", type=int, default=12, help="of the ring")
    parser.add_argument("--t-max", type=float, default=5.0)
    arguments = start(parser, "protocols")
    runs = {
        name: saved_run(
            arguments.output / f"{name}-{arguments.sites}-{arguments.t_max}.nc",
            "paper",
            {
                "model.sites": arguments.sites,
                "protocol.kind": "schedule",
                "protocol.taus": taus,
                "protocol.steps": len(taus),
                "learn.centre": "circuit",
            },
        )
        for name, taus in schedules(qhl.ising(arguments.sites, "periodic"), arguments.t_max).items()
    }
    figure, axes = panels(3)
    for name, run in runs.items():
        axes[0].stairs(run["tau"].values[1:], run["time"].values, baseline=None, linewidth=1.2, label=name)
        (line,) = axes[1].plot(run["time"], distance(run.dataset), "o-", markersize=2.5)
        axes[1].plot(run["time"], own_distance(run.dataset), ":", color=line.get_color())
    axes[0].plot([], [], "k:", label="circuit's own")
    qhl.plots.infidelity(runs, axes[2]).get_legend().remove()
    axes[0].set(xlabel="time $t$", ylabel=r"step $\tau$", ylim=(0, None))
    axes[1].set(xlabel="time $t$", ylabel=r"distance $\Vert C - C_\mathrm{target} \Vert$")
    axes[2].set_yscale("log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save(figure, arguments.output / "protocols.png")
    rows = [
        [name, own_distance(last).item(), distance(last).item(), last["loss"].item(), last["target_loss"].item(),
         last["held_out_loss"].item(), last["held_out_target_loss"].item()]
        for name, last in ((name, last_fit(run)) for name, run in runs.items())
    ]  # fmt: skip
    print_table(["protocol", "circuit's own", "this state", "loss", "target's", "on a new state", "target's"], rows)


if __name__ == "__main__":
    main()
