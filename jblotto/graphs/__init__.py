"""What can be played: the Blotto graph and any directed acyclic graph."""

from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag

__all__ = ["BlottoGraph", "Dag", "Graph"]
