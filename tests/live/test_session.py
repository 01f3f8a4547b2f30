import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jblotto as jb
from jblotto.learners.priors import response_prior
from jblotto.live.response_model.posterior import Background, Posterior
from tests.enumeration import chances_of, kernel_of, paths_of

SMALL = {"troops": 6, "names": ["search", "social", "tv"]}


def profit(allocation):
    return float(np.sqrt(allocation) @ [3, 1, 2])


def played(live, rounds, outcome=profit):
    proposals = []
    for _ in range(rounds):
        proposals.append(live.ask().allocation)
        live.tell(reward=outcome(proposals[-1]))
    return proposals


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["thompson", "adaptive", "edge"])
def test_saving_and_loading_every_round_changes_no_proposal(tmp_path, learner):
    kept, path = jb.Live(**SMALL, learner=learner, range=(0, 10), seed=3), tmp_path / "state.json"
    kept.save(path)
    for number in range(1, 13):
        with jb.Live.open(path) as stored:
            assert stored.ask() == kept.ask() == kept.ask()
        with jb.Live.open(path) as stored:
            for live in (stored, kept):
                if number % 4 == 0:
                    live.tell(reward=1.0, round=number - 2)
                live.tell(reward=profit(live.ask().allocation))
    assert jb.Live.load(path).status() == kept.status()


def test_a_status_is_a_tuple_of_all_its_figures():
    status = jb.Live(**SMALL).status()
    assert list(status) == list(status._asdict().values())
    assert status != status._replace(gain=1.0)


def test_thompson_does_not_care_about_the_unit_or_the_origin():
    plain = played(jb.Live(**SMALL), 15)
    assert played(jb.Live(**SMALL), 15, lambda each: 5e6 + 1e4 * profit(each)) == plain


@pytest.mark.parametrize("columns", [0, 2])
def test_the_posterior_is_the_gaussian_process_with_a_free_baseline(columns):
    rng = np.random.default_rng(0)
    spend, (flat, shrunk) = rng.uniform(0, 4, (400, 2)), rng.normal(size=(2, 400, columns))
    losses = 50 - 8 * np.sqrt(spend[:, 0]) - 3 * spend[:, 1] + rng.normal(0, 0.5, 400)
    losses += 9 * flat.sum(1) + 0.3 * shrunk.sum(1)
    posterior = Posterior(np.arange(5.0), spend, losses, np.ones(400), Background(flat, shrunk))
    assert posterior.noise == pytest.approx(0.5, rel=0.3)

    mean, root = response_prior(np.arange(5) / 4, 2)
    hats = [np.maximum(0, 1 - abs(spend[:, [field]] - np.arange(5))) for field in (0, 1)]
    design = np.hstack([*hats, np.ones((400, 1)), flat, shrunk])
    precision, mean = np.kron(np.eye(2), np.linalg.inv(root @ root.T)), np.tile(mean, 2)
    scales, expected = posterior._scales * posterior._unit, 0
    for chance, scale, ratio in zip(posterior._chances, scales, posterior._ratios, strict=True):
        prior = np.diag([0] * (11 + columns) + [ratio**-2] * columns).astype(float)
        prior[:10, :10] = precision
        expected += chance * np.linalg.solve(
            prior + design.T @ design / ratio**2,
            prior[:, :10] @ mean * scale + design.T @ losses / ratio**2,
        )
    np.testing.assert_allclose(posterior.mean().ravel(), expected[:10], rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(posterior.fit()[0], design @ expected, rtol=1e-6)


def test_a_correction_is_weighed_by_the_distribution_that_its_round_was_drawn_from():
    live = jb.Live(troops=2, battlefields=3, learner="edge:gamma=0.3,eta=0.05", range=(0, 10))
    graph = jb.blotto_graph(troops=2, battlefields=3)
    paths = paths_of(graph)
    exploring, logs, shares = (
        chances_of(paths, jb.design(graph, "g-optimal").log_weights),
        np.zeros(6),
        [],
    )
    for loss in (2.0, 9.0, 4.0):
        row = np.asarray(graph.to_play(paths)).tolist().index(live.ask().allocation)
        shares.append(
            kernel_of(paths, 0.7 * np.exp(logs) / np.exp(logs).sum() + 0.3 * exploring)[row]
        )
        logs -= 0.05 * loss / 10 * shares[-1]
        live.tell(loss=loss)
    live.tell(loss=7.0, round=1)
    logs -= 0.05 * (7.0 - 2.0) / 10 * shares[0]
    assert np.ptp(paths @ graph.unpack(np.asarray(live._updates._state)) - logs) < 1e-7


@pytest.mark.parametrize(
    ("learner", "call", "message"),
    [
        ("thompson", lambda live: live.tell(reward=float("nan")), "finite"),
        ("thompson", lambda live: live.tell(reward=11), "outside the range"),
        ("thompson", lambda live: live.tell(loss=1), "keep to one"),
        ("thompson", lambda live: live.tell(reward=1), "has its outcome already"),
        ("thompson", lambda live: live.tell(reward=1, round=5), "has not begun"),
        ("thompson", lambda live: live.tell(reward=1, allocation=[1, 2]), "2 numbers for 3"),
        (
            "thompson",
            lambda live: live.tell(reward=2, allocation=live.history[0]["allocation"]),
            "already",
        ),
        ("thompson", lambda live: live.ask(budget=7), "at most the 6"),
        ("edge", lambda live: live.ask(budget=5), "drew itself"),
        ("edge", lambda live: live.import_history("any.csv"), "drew itself"),
        ("edge", lambda live: live.tell(reward=1, allocation=[1, 2, 2.5]), "drew itself"),
    ],
)
def test_a_refused_call_changes_nothing(learner, call, message):
    live = jb.Live(**SMALL, learner=learner, range=(0, 10))
    played(live, 1)
    before = live.history, live.status()
    with pytest.raises(jb.InputError, match=message):
        call(live)
    assert (live.history, live.status()) == before


def test_imported_rows_are_kept_as_given_and_teach_any_budget(tmp_path):
    spend = np.random.default_rng(0).uniform(0.5, [1.5, 9, 9], (80, 3)).round(2)
    rows = [
        f"{np.datetime64('2026-02-01') + np.timedelta64(n, 'D')},{c},{b},{a},{a + b + c},"
        f"{100 + 5 * a**0.5 + 4 * b**0.5}"
        for n, (a, b, c) in enumerate(spend)
    ]
    (tmp_path / "past.csv").write_text("\n".join(["Date,TV,Social,Search,Total,Profit", *rows]))
    live = jb.Live(**SMALL)
    assert live.import_history(tmp_path / "past.csv") == 80
    assert [entry["allocation"] for entry in live.history] == spend.tolist()
    assert live.history[0]["date"] == "2026-02-01"
    status = live.status()
    assert status.recommended[2] == 0
    assert (status.outside_seen, live.status(reach="unlimited").outside_seen) == (
        ["tv"],
        ["search", "tv"],
    )
    assert (
        sum(live.ask(budget=4).allocation)
        == sum(live.ask().allocation)
        == sum(live.recommend(budget=4))
        == 4
    )
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(tmp_path / "past.csv")
    with (tmp_path / "past.csv").open("a") as file:
        file.write("\n2026-04-22,1,2,3,6,110")
    assert (live.import_history(tmp_path / "past.csv"), live.rounds) == (1, 81)


def test_two_writers_lose_nothing_and_a_stale_one_is_refused(tmp_path):
    path = tmp_path / "state.json"
    jb.Live(**SMALL).save(path)
    stale = jb.Live.load(path)

    def write(number):
        with jb.Live.open(path) as live:
            live.tell(reward=number, allocation=[1, 2, number])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(8)))
    for writer, message in ((stale, "has changed"), (jb.Live(**SMALL), "exists already")):
        with pytest.raises(jb.InputError, match=message):
            writer.save(path)
    assert sorted(entry["outcome"] for entry in jb.Live.load(path).history) == list(range(8))


def test_saving_inside_the_open_block_keeps_every_change(tmp_path):
    jb.Live(**SMALL).save(path := tmp_path / "state.json")
    with jb.Live.open(path) as live:
        live.tell(reward=1, allocation=[1, 2, 3])
        live.save(path)
        live.tell(reward=2, allocation=[3, 2, 1])
    assert jb.Live.load(path).rounds == 2


@pytest.mark.parametrize("pending", [[-5, 8, 3], [], [0, 0, 0], [1, 2, 3], [6, 0, 0], [4, 4, 0]])
def test_an_edited_proposal_that_could_not_have_been_made_is_refused(tmp_path, pending):
    jb.Live(**SMALL, lot_size=2, most=4).save(path := tmp_path / "state.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"pending": pending}))
    with pytest.raises(jb.InputError, match="pending"):
        jb.Live.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "rounds"), [("os.fsync", 0), ("filelock.BaseFileLock.release", 1)]
)
def test_killed_during_a_tell_the_round_is_recorded_or_not(tmp_path, victim, rounds):
    live, path = jb.Live(**SMALL), tmp_path / "state.json"
    live.ask()
    live.save(path)
    code = (
        f"import os, filelock, jblotto.cli.main as cli; {victim} = lambda *_, **__: "
        "os.kill(os.getpid(), 9); cli.main()"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code, "live", "tell", path, "--loss", "1"], check=False
        ).returncode
        == -9
    )
    with jb.Live.open(path) as survivor:
        assert survivor.rounds == rounds
