import gzip
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import jblotto as jb
from jblotto.graphs.orientation import toward_sink
from jblotto.tables.losses import read_losses
from jblotto.tables.networks import read_edges

CASES = Path(__file__).parents[1] / "cases"


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        ("roads.tntp", "123"),
        ("ring.graphml", ["mill", "ford", "quay"]),
        ("ring.gml", ["mill", "ford", "quay"]),
        ("snap_header.txt", "012"),
    ],
)
@pytest.mark.parametrize(
    "save",
    [bytes, gzip.compress, lambda content: content.decode().replace("\n", "\r\n").encode("utf-16")],
)
def test_each_published_format_gives_its_triangle(tmp_path, name, nodes, save):
    (tmp_path / "network").write_bytes(save((CASES / name).read_bytes()))
    first, middle, last = nodes
    edges = read_edges(tmp_path / "network", first, last)
    assert sorted(edges.pairs) == sorted([(first, middle), (middle, last), (first, last)])


def test_a_cycle_names_the_flag_that_removes_it(cli):
    Path("delays.csv").write_text("4,40,5,50,11,1\n")
    flags = f"--graph {CASES / 'two_way.csv'} --source mill --sink quay"
    assert "--orient hops" in cli(f"design {flags} --method uniform").err
    run = cli(f"run {flags} --orient minutes --losses delays.csv --learner hedge --trials 1 --json")
    assert run.json["recommended"] == [["mill->ford", "ford->quay"]]
    assert run.json["best_loss"] == pytest.approx(9)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("directed", [False, True])
def test_orienting_leaves_no_cycle_and_a_shortest_route_in_any_order(seed, directed):
    rng = np.random.default_rng(seed)
    network = nx.gnp_random_graph(9, 0.4, seed, directed)
    nx.add_path(network, range(9))
    network = nx.relabel_nodes(network, str)
    links = list(network.edges)
    lengths = rng.integers(0, 3, len(links)).tolist()  # With ties, and links of no length.
    nx.set_edge_attributes(network, dict(zip(links, lengths, strict=True)), "weight")
    kept = toward_sink(links, lengths, "0", "8", two_way=not directed)
    oriented = nx.DiGraph((*link, {"weight": lengths[place]}) for place, link in kept.items())
    assert nx.is_directed_acyclic_graph(oriented)
    assert all(network.has_edge(*link) for link in kept.values())
    assert nx.dijkstra_path_length(oriented, "0", "8") == nx.dijkstra_path_length(network, "0", "8")
    again = toward_sink(links[::-1], lengths[::-1], "0", "8", two_way=not directed)
    assert set(again.values()) == set(kept.values())


ZOO = """Creator "a program"
graph
[
  node [ id 0 label "Zürich" ]
  node [ id 1 label "None" ]
  node [ id 2 label "None" ]
  node [ id 3 ]
  edge [ source 1 target 0 km 1e-05 ]
  edge [ source 1 target 0 km 2 ]
  edge [ source 1 target 3 km 1e-05 ]
  edge [ source 0 target 2 km 1e-05 ]
  edge [ source 2 target 3 km 0.5 ]
]
"""


def test_an_undirected_file_with_shared_labels_and_parallel_links(tmp_path):
    (network := tmp_path / "zoo.gml").write_text(ZOO)
    with pytest.raises(jb.InputError, match="undirected; give `orient"):
        read_edges(network, "zürich", "3")
    edges = read_edges(network, "zürich", "3", orient="km")
    assert edges.names[:3] == ["Zürich->None (1)", "Zürich->None (1) #2", "None (2)->Zürich"]

    needed, table = np.arange(5) < 2, tmp_path / "losses.csv"
    table.write_text("None (1)->Zürich #2,None (1)->Zürich\n7,3\n")
    assert read_losses(table, edges, needed).tolist() == [[3, 7, 0, 0, 0]]
    table.write_text("1,2,3,4,5\n")  # NetworkX does not keep the file's order.
    with pytest.raises(jb.InputError, match="no header"):
        read_losses(table, edges, needed)


def test_no_route_passes_through_a_zone(tmp_path):
    (tmp_path / "net.tntp").write_text(
        "<FIRST THRU NODE> 4\n<NUMBER OF LINKS> 5\n<END OF METADATA>\n"
        "~ \tInit node \tTerm node \tFree Flow Time \t;\n"
        "1 3 1 ;\n3 2 1 ;\n1 4 0 ;\n4 2 9;\n2 4 9;\n"
    )
    edges = read_edges(tmp_path / "net.tntp", "1", "2", orient="free_flow_time")
    assert edges.names == ["1->4", "4->2"]


@pytest.mark.parametrize(
    ("name", "cut"), [("cut_net.tntp", 0), ("snap_header.txt", 4), ("short_header_net.tntp", 4)]
)
def test_a_network_that_is_cut_short_is_refused(tmp_path, name, cut):
    (tmp_path / name).write_text((CASES / name).read_text()[: -cut or None])
    with pytest.raises(jb.InputError, match="cut short"):
        read_edges(tmp_path / name, "1", "2")


def test_a_list_with_each_link_once_is_two_way_and_any_other_keeps_its_directions(tmp_path):
    (path := tmp_path / "links.csv").write_text("from,to\na,s\nt,a\n")
    assert read_edges(path, "s", "t", orient="hops").names == ["s->a", "a->t"]
    path.write_text("from,to\na,s\ns,a\nt,a\n")
    with pytest.raises(jb.InputError, match="only in the direction that the file gives"):
        read_edges(path, "s", "t", orient="hops")


@pytest.mark.parametrize(
    "text",
    [
        "#\tfrom\tto\n7\t1\t2\n8\t2\t3\n9\t1\t3\n",
        "# Undirected graph\n1 2\n2 1\n2 3\n3 2\n1 3\n3 1\n",
        'Creator Gephi graph [ node [ id 1 x NaN note "a\n\nb" ] node [ id 2 ] node [ id 3 ]\n'
        "edge [ source 1 target 2 ] edge [ source 2 target 3 ] edge [ source 1 target 3 ] ]",
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns/graphml"><graph><node id="1"/>'
        '<node id="box"><graph><node id="2"/><node id="3"/><edge source="2" target="3"/></graph>'
        '</node><edge source="1" target="2"/><edge source="1" target="3"/></graph></graphml>',
    ],
)
def test_the_quirks_of_other_programs_lose_and_invent_no_edge(tmp_path, text):
    (tmp_path / "network").write_text(text)
    edges = read_edges(tmp_path / "network", "1", "3", orient="hops")
    assert sorted(edges.names) == ["1->2", "1->3", "2->3"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("closed_link_net.tntp", "dropped each link of infinite length: 3->1"),
        ("short_header_net.tntp", "3 minutes, 4 (no name)"),
    ],
)
def test_one_flaw_in_a_tntp_file_loses_no_other_link(caplog, name, said):
    edges = read_edges(CASES / name, "1", "3", orient="minutes")
    assert edges.names == ["1->2", "2->3", "1->3"]
    assert said in caplog.text


@pytest.mark.parametrize("infinite", ["inf", "Infinity", "+INF"])
def test_no_route_takes_a_closed_link(tmp_path, infinite):
    (path := tmp_path / "links.csv").write_text(f"from;to;km\ns;t;{infinite}\ns;a;1,5\na;t;2\n")
    edges = read_edges(path, "s", "t", orient="km")
    assert (edges.names, edges.places) == (["s->a", "a->t"], [1, 2])
    path.write_text(f"from,to,km\ns,t,{infinite}\n")
    with pytest.raises(jb.InputError, match="no route"):
        read_edges(path, "s", "t", orient="km")


@pytest.mark.parametrize(
    ("header", "link"),
    [
        ("<END OF METADATA>\n~\tInit node\tTerm node\t\tminutes\t;", "{} {} 1 {};"),
        ("<END OF METADATA>\n~ init_node term_node minutes ;", "{} {} {} 1 1;"),
        ("~ Tail  Head  minutes  toll ;", "{} {} {} 1;"),
    ],
)
def test_a_name_in_a_flawed_tntp_header_stays_with_its_column(tmp_path, header, link):
    # By minutes, node 2 is farther from the sink than node 1, and by any other column it is not.
    links = "\n".join(link.format(*each) for each in [(1, 2, 1), (2, 3, 9), (1, 3, 2)])
    (path := tmp_path / "net.tntp").write_text(f"<NUMBER OF LINKS> 3\n{header}\n{links}")
    assert read_edges(path, "1", "3", orient="minutes").names == ["2->3", "1->3"]
