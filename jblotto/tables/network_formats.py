"""Networks as they are published: GraphML, GML, TNTP and SNAP, each as a table of links."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.graphs.general import MAX_EDGES
from jblotto.tables.grid import grid_of
from jblotto.tables.kinds import START, text_and_kind
from jblotto.tables.sheets import Row, require_few_cells
from jblotto.tables.table import Table
from jblotto.tables.workbooks import is_workbook

MAX_LINES = 2 * MAX_EDGES + 1_000
MAX_MARKUP_BYTES = 48 * 2**20  # Parsing takes about thirty times as much memory.

_ENDS = re.compile(r"(?i)(init|from|tail|source).*\t(term|to|head|target).*")
_GML_START = re.compile(r"(?<!\S)graph\s*+\[")
_GML_TOKENS = re.compile(r'"[^"]*+"|#.*|(?<=\s)(?:[-+]?\d++(?=[eE][-+]?\d)|(?:NaN|-?Inf)\b)')


class Published(NamedTuple):
    """A table with a row a link. Unless its header says otherwise, it begins with the two ends."""

    table: Table
    is_directed: bool | None  # None if the file does not say.
    is_in_order: bool = True  # Whether the rows have the order of the file.
    first_thru_node: int = 0  # In TNTP, no route passes through a node with a lower number.


def published_in(content: bytes, path: PathLike) -> Published | None:
    """Return the links in a file of one of the four formats, or None for any other."""
    if is_workbook(content):
        return None
    text, kind = text_and_kind(content, path, "GraphML", "GML", "TNTP")
    start = text[:START]
    if kind in ("GraphML", "GML"):
        return _markup(text, path, kind)
    if kind == "TNTP" or start.lstrip().startswith("~"):
        return _tntp(text, path)
    if snap := re.match(r"((?:\s*+(#.*+))++)\s*+(\d++[ \t]++\d[-\d.e \t]*+)(?:\n|$)", start):
        comments, last_comment, first_link = snap.groups()
        # A table of the user's own may head its first column "#".
        if not (
            last_comment.startswith("#\t") and last_comment.count("\t") == first_link.count("\t")
        ):
            direction = re.search(r"\b(un)?directed\b", comments, re.IGNORECASE)
            return Published(_numbered(text, path, "#"), direction and not direction[1])
    return None


def require_few_lines(path: PathLike, lines: int) -> None:
    """Refuse a list of links that is too long, even if it has each link both ways."""
    if lines > MAX_LINES:
        raise InputError(f"{path} has {lines:,} lines, past a network's limit of {MAX_LINES:,}")


def _numbered(text: str, path: PathLike, comment: str) -> Table:
    """Read lines of numbers between blanks. The last comment above them may be their header."""
    require_few_lines(path, text.count("\n"))
    comments: list[str] = []

    def rows() -> Iterator[Row]:
        is_above, cells = True, 0
        for number, line in enumerate(re.finditer(".*\n|.+", text), start=1):
            data, _, remark = line[0].partition(comment)
            if data.lstrip().startswith("<"):
                continue
            if row := data.replace(";", " ").split():
                is_above, cells = False, cells + len(row)
                require_few_cells(path, cells)
                yield number, row
            elif is_above and remark.strip():
                comments.append(remark.replace(";", " ").strip())

    grid = grid_of(path, rows(), " ")
    # A file that is cut short lists fewer links than it states, or ends in the middle of one.
    stated = re.search(r"(?im)(?:<number of links>|^#.*\bedges:)\s*(\d{1,18})", text[:START])
    if stated and int(stated[1]) > len(grid.cells):
        raise InputError(
            f"{path} states {int(stated[1]):,} links but lists {len(grid.cells):,}, so it is cut "
            "short; fetch it again, or correct that number if you took links out"
        )
    if grid.widths[-1] < grid.widths[:-1].min(initial=grid.widths.max()):
        raise InputError(f"{path} ends in the middle of a link, so it is cut short; fetch it again")
    return Table(
        path, _header(comments[-1] if comments else "", grid.cells.shape[1], path), grid, "."
    )


def _header(comment: str, columns: int, path: PathLike) -> list[str] | None:
    """Return the names in a comment, if it has one for each column or begins with the two ends."""
    splits = [re.split(gap, comment) for gap in (r"\s*\t\s*", r"\s{2,}", r"\s+", r" *\t *")]
    fitting = (names for names in splits if len(names) == columns and ":" not in comment)
    short = (
        names + [""] * (columns - len(names))
        for names in splits
        if len(names) < columns and _ENDS.fullmatch("\t".join(names[:2]))
    )
    header = next(fitting, None) or next(short, None)
    if header and "" in header:
        named = (f"{at} {name or '(no name)'}" for at, name in enumerate(header[:20], start=1))
        note("%s: the header lacks a name; took the columns as %s", path, ", ".join(named))
    return header


def _tntp(text: str, path: PathLike) -> Published:
    table = _numbered(text, path, "~")
    for row, ends in enumerate(table.grid.cells[:, :2].tolist()):
        if len(ends) < 2 or not all(re.fullmatch(r"\d{1,18}", end) for end in ends):
            raise table.fault(row, 0, "begins no link; give TNTP's file of links, NAME_net.tntp")
    first = re.search(r"(?i)<first thru node>\s*(\d{1,18})", text[:START])
    return Published(table, True, first_thru_node=int(first[1]) if first else 0)


def _markup(text: str, path: PathLike, kind: str) -> Published:
    if len(text) > MAX_MARKUP_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_MARKUP_BYTES // 2**20} MiB for {kind}; "
            "save its links as CSV"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # Of ports, and of keys with no type.
            network = _parse_gml(text) if kind == "GML" else _parse_graphml(text)
    except MemoryError:
        raise
    except Exception as error:  # NetworkX lets many kinds of error pass for a damaged file.
        raise InputError(f"{path} cannot be read as {kind}: {error!s:.200}") from None
    if not network.number_of_edges():
        raise InputError(f"{path} has no edges")
    names, defaults = _node_names(network, path), network.graph.get("edge_default")
    links = [
        (names[tail], names[head], (defaults if isinstance(defaults, dict) else {}) | data)
        for tail, head, data in network.edges(data=True)
    ]
    keys = list(dict.fromkeys(key for _, _, data in links for key in data))
    require_few_cells(path, len(links) * len(keys))
    rows = ([tail, head, *(str(data.get(key, "")) for key in keys)] for tail, head, data in links)
    grid = grid_of(path, enumerate(rows, start=1), " ")
    table = Table(path, ["", "", *map(str, keys)], grid, ".")
    return Published(table, network.is_directed(), is_in_order=False)


def _parse_gml(text: str) -> Any:
    import networkx as nx

    def plainer(token: re.Match[str]) -> str:
        """NetworkX refuses a blank line in a string, reads 1e-05 as 1, and needs NAN and INF."""
        if token[0][0] in '"#':
            return token[0].replace("\n", " ")
        return f"{token[0]}.0" if token[0][-1].isdigit() else token[0].upper()

    # Published files have parallel edges without saying so.
    body = _GML_TOKENS.sub(plainer, _GML_START.split(text, maxsplit=1)[1])
    body = re.sub(r"(?m)^[ \t]*Creator +\w+$", "", body)  # Gephi leaves out the quotes.
    return nx.parse_gml(f"graph [ multigraph 1 {body}".split("\n"), label=None)


def _parse_graphml(text: str) -> Any:
    """NetworkX skips nested graphs and other namespaces, and merges edges that share an id."""
    import networkx as nx

    root = ElementTree.fromstring(text.strip())
    own, usual = root.tag.removesuffix("graphml"), f"{{{nx.GraphMLReader.NS_GRAPHML}}}"
    graphs = root.findall(f"{own}graph")
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, and must hold one")
    nodes, edges, hyperedges = (list(root.iter(own + tag)) for tag in ("node", "edge", "hyperedge"))
    for node in nodes:
        node.attrib.pop("yfiles.foldertype", None)
        node[:] = node.findall(f"{own}data")
    for number, edge in enumerate(edges):
        edge.set("id", f"e{number}")
    graphs[0][:] = nodes + edges + hyperedges
    for element in root.iter():
        if "}" not in element.tag.removeprefix(own):
            element.tag = usual + element.tag.removeprefix(own)
    return nx.parse_graphml(ElementTree.tostring(root), force_multigraph=True)


def _node_names(network: Any, path: PathLike) -> dict[Any, str]:
    """Name each node by its label, or else its id. Nodes that share a label get their ids too."""
    labels = {
        node: " ".join(str(data.get("label", data.get("name", ""))).split()) or str(node)
        for node, data in network.nodes(data=True)
    }
    counts = Counter(labels.values())
    shared = {node: f"{label} ({node})" for node, label in labels.items() if counts[label] > 1}
    if shared:
        example = next(iter(shared.values()))
        note("%s: nodes that share a label have their ids added, as in %r", path, example)
    if len(set((labels | shared).values())) < len(labels):
        raise InputError(f"{path} has nodes that neither label nor id tells apart; rename them")
    return labels | shared
