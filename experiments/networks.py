"""Route planning on a 10×10 grid, and on the germany50 backbone from the topohub package.

The delays are made up: 0.005 ms a kilometre, plus queueing at a rate drawn once for each link.
"""

from typing import Any

import networkx as nx
import numpy as np
import topohub

import jblotto as jb
from experiments.harness import report, start, with_margin


def toward(network: nx.Graph, sink: Any) -> nx.DiGraph:
    """Point each link to the end that is nearer the sink, which leaves no cycle."""
    distance = nx.single_source_dijkstra_path_length(network, sink, weight="dist")
    place = {node: rank for rank, node in enumerate(sorted(distance, key=distance.get))}
    return nx.DiGraph(
        (u, v, link) if place[u] > place[v] else (v, u, link)
        for u, v, link in network.edges(data=True)
    )


def main() -> None:
    """Print each learner's regret, in milliseconds."""
    flags = start("networks", __doc__)
    grid = nx.grid_2d_graph(*[3 if flags.quick else 10] * 2)
    nx.set_edge_attributes(grid, 100.0, "dist")
    backbone = nx.node_link_graph(topohub.get("sndlib/germany50", use_names=True), edges="edges")
    rounds, rng, rows = 500 if flags.quick else 20_000, np.random.default_rng(0), []
    for name, network, source, sink in [
        ("germany50", backbone, "Flensburg", "Kempten"),
        ("grid", grid, min(grid), max(grid)),
    ]:
        oriented = toward(network, sink)
        graph = jb.dag(oriented.edges, source=source, sink=sink)
        lengths = np.array([length for *_, length in oriented.edges(data="dist")])
        delays = 0.005 * lengths + rng.exponential(
            rng.uniform(0.1, 2, len(lengths)), (rounds, len(lengths))
        )
        designs = {
            method: jb.design(graph, method) for method in ("uniform", "g-optimal", "gradient")
        }
        jb.plots.save(
            jb.plots.design_graph(designs["gradient"]), flags.out / f"{name}.png", overwrite=True
        )
        game = {
            "graph": graph,
            "losses": delays,
            "rounds": rounds,
            "trials": 4 if flags.quick else 32,
        }
        regrets = [
            jb.simulate(**game, learner=learner, exploration=designs[method])
            for learner, method in [
                ("edge", "g-optimal"),
                ("edge", "gradient"),
                ("adaptive", "g-optimal"),
            ]
        ]
        eigenvalues = " / ".join(f"{design.smallest_eigenvalue:.3g}" for design in designs.values())
        rows.append(
            [
                name,
                int(graph.live.sum()),
                f"{graph.num_paths:,}",
                eigenvalues,
                f"{float(regrets[0].best_loss[0]):.1f}",
                *map(with_margin, regrets),
            ]
        )
    header = [
        "Network",
        "Live edges",
        "Paths",
        "λ*: uniform / g-optimal / gradient",
        "Best route, ms",
        "`edge`",
        "`edge`, `gradient` design",
        "`adaptive`",
    ]
    report(flags.out / "networks.md", header, rows)


if __name__ == "__main__":
    main()
