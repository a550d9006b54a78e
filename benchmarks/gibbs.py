"""The Gibbs sampler beside plain PyMC with nutpie, on the pooled S&P counts and Gamma(1, 5)."""

import time

import bayesmig as bm
from benchmarks.processes import EXAMPLE, RUNS, fastest, line, peer

FLAT = bm.Homogeneous(bm.GammaPrior(1, 5))
DRAWS = 10_000


def ess_per_second(data: bm.Migrations, model: object, draws: int = DRAWS) -> float:
    """The smallest bulk ESS of the rates over the CPU time of the whole fit, checks included."""
    bm.fit(data, model, draws=20, chains=1, seed=1)
    speeds = []
    for _ in range(RUNS):
        began = time.process_time()
        fit = bm.fit(data, model, draws=draws, chains=1, seed=1)
        seconds = time.process_time() - began
        speeds.append(bm.summary(fit.draws["rate"])["ess"].min() / seconds)
    return max(speeds)


def peer_ess_per_second(model: str, draws: int = DRAWS) -> float:
    """The peer's best, with either of nutpie's mass matrices, over its sampling alone."""
    runs = [peer(model, 1, draws, mass).result for mass in ("diagonal", "low-rank") * 2]
    line(f"Peer: PyMC {runs[0]['pymc']}, ESS per CPU second in each run", "")
    speeds = [run["ess"] / run["seconds"] for run in runs]
    line("  diagonal, low-rank, diagonal, low-rank", ", ".join(f"{s:,.0f}" for s in speeds))
    return max(speeds)


def run() -> None:
    peer("pooled", 1, 10)
    whole = min(peer("pooled", 1, 4000) for _ in range(RUNS))
    line("Peer, whole process", f"{whole.seconds:.1f} s, {whole.megabytes:,.0f} MB")
    for name, flags in (("Gamma(1, 5)", ["--prior-shape", 1]), ("the default prior", [])):
        command = fastest("-m", "bayesmig", "fit", EXAMPLE, "--seed", 1, *flags)
        share = f"{command.seconds / whole.seconds:.2f} of the peer"
        line(
            f"`bayesmig fit`, {name}",
            f"{command.seconds:.1f} s, {share}, {command.megabytes:.0f} MB",
        )
    counts = bm.example_data().counts.sum("period")
    theirs = peer_ess_per_second("pooled")
    ours, larger = (ess_per_second(bm.read(counts * n), FLAT) for n in (1, 100))
    line("Gibbs, smallest ESS per CPU second", f"{ours:,.0f}, {ours / theirs:.1f} x the peer")
    line("  at 100 times the counts", f"{larger:,.0f}, {larger / ours:.2f} of that")
