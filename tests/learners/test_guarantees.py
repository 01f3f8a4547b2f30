"""The centred learners and `flow-p`: their updates and their proofs' steps, by enumeration."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jblotto as jb
from jblotto.learners import ComBand, Edge, EdgeDense, Feedback, Flow, FlowP, Pooled
from jblotto.learners.paced import Paced
from tests.enumeration import SMALL_GRAPHS, chances_of, kernel_of, paths_of, random_dag
from tests.learners.test_updates import chain_with, exploration_for, step

PHI = (np.e**2 - 3) / 4
ROUNDING = 1e-9  # Some inequalities of the proofs are equalities in the worst case.
BLOTTO = SMALL_GRAPHS["blotto"]
PAPERS_GAME = {"troops": 3, "battlefields": 6, "adversary": "extreme-strong", "rounds": 100_000}


def features_of(graph, paths):
    plays = np.asarray(graph.to_play(paths))
    return 1.0 * (plays[..., None] == graph.levels).reshape(len(paths), -1)


def round_of(kind, graph, paths, mixture):
    """Return the chance of each play, and the estimate of each path for a unit loss on each."""
    drawn = chain_with(graph, paths, mixture @ paths) if kind in (Flow, FlowP, Paced) else mixture
    return drawn, kernel_of(features_of(graph, paths) if kind is Pooled else paths, drawn)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("kind", "name", "form"),
    [
        *((kind, "blotto", "weights") for kind in (Edge, EdgeDense, ComBand, Flow, Pooled, FlowP)),
        (FlowP, "dag", "weights"),
        (FlowP, "blotto", "list"),
        (Paced, "blotto", "weights"),
    ],
)
def test_each_update_equals_its_rule_over_listed_paths(kind, name, form):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(1)
    eta, shares = 0.05, []
    paths, (design, exploring) = paths_of(graph), exploration_for(graph, form)
    if kind in (FlowP, Paced):
        learner = FlowP(graph, design, gamma=0.3, eta=eta)
        learner = Paced(learner, pace=0.7, rounds=1) if kind is Paced else learner
    else:
        learner = kind(graph, design, gamma=0.3, eta=eta, centred_on=0.5)
    state, logs, pressures = learner.init(), np.zeros(len(paths)), [0]
    spend = 1 - np.asarray(graph.to_play(paths))[:, -1] / 3
    # The plays first save and then splurge, which takes the price to both of its limits.
    for played in np.argsort(spend, kind="stable")[
        [0, 1, *range(-9, 0), *[0, -1] * 8 * (kind is Paced)]
    ]:
        drawn, kernel = round_of(kind, graph, paths, 0.7 * softmax(logs) + 0.3 * exploring)
        # A paced learner is punished for sending troops, so that her price fades.
        loss = spend[played] if kind is Paced else rng.uniform()
        logs -= eta * (loss - 0.5) * kernel[played]
        logs += (kind in (FlowP, Paced)) * PHI / 4 * eta**2 * kernel.diagonal()
        if kind is Paced:
            shares.append(np.clip(2 * drawn @ spend / 0.7 - 1, 0, 1))
            logs -= eta * max(pressures[-1], 0) * shares[-1] * spend
            pressures.append(min(pressures[-1] + (spend[played] - 0.7) / 0.7, 1 / 0.7))
        state = step(learner, state, Feedback(graph.to_play(paths[played]), jnp.array(loss)))
    np.testing.assert_allclose(chances_of(paths, learner.log_weights(state)), softmax(logs), 1e-5)
    assert kind is not Paced or min(shares) < 0.9 < 1 == max(shares)
    assert kind is not Paced or min(pressures) < 0 < 1 / 0.7 == max(pressures)


def strained_rounds(kind, graph, design, gamma):
    """Yield rounds in which ν is up to nearly one path, and the losses fill their range."""
    paths, rng = paths_of(graph), np.random.default_rng(0)
    for spread in (0, 1, 3, 10):
        learnt = chances_of(paths, spread * rng.normal(size=graph.num_edges))
        mixture = (1 - gamma) * learnt + gamma * chances_of(paths, design.log_weights)
        losses = paths @ np.asarray(graph.edge_losses(rng.uniform(size=graph.table_shape)))
        for each in ((losses - losses.min()) / np.ptp(losses), 0 * losses, 0 * losses + 1):
            yield learnt, each - 0.5, *round_of(kind, graph, paths, mixture)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("rounds", [200, 100_000])
@pytest.mark.parametrize(("name", "kind"), [("edge", Edge), ("flow", Flow), ("pooled", Pooled)])
def test_a_centred_round_keeps_the_inequalities_of_its_proof(name, kind, rounds):
    learner, _ = jb.prepare(graph=BLOTTO, learner=name, tuning="centred", rounds=rounds)
    design = Pooled.design(BLOTTO) if kind is Pooled else jb.design(BLOTTO, "g-optimal")
    gamma, eta, rank = (
        float(learner.gamma),
        float(learner.eta),
        12 if kind is Pooled else BLOTTO.rank,
    )
    for learnt, losses, drawn, kernel in strained_rounds(kind, BLOTTO, design, gamma):
        estimates = losses[:, None] * kernel  # A row for each play, and a column for each path.
        np.testing.assert_allclose(drawn @ estimates, losses, atol=1e-9)
        assert eta * abs(estimates).max() <= 2 + ROUNDING
        growth = drawn @ np.log(np.exp(-eta * estimates) @ learnt)
        assert growth <= -eta * learnt @ losses + PHI * eta**2 * rank / (4 * (1 - gamma))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("rounds", [200, 100_000])
@pytest.mark.parametrize(("name", "price"), [("blotto", 0), ("dag", 0), ("blotto", 4)])
def test_a_round_of_flow_p_keeps_the_inequalities_of_its_proof(name, price, rounds):
    graph = SMALL_GRAPHS[name]
    design = jb.design(graph, "flow-optimal")
    gamma, eta, *_ = FlowP.tuning(design, rounds)
    bonus, charges = PHI * eta / 4, price * (1 - graph.to_play(paths_of(graph))[:, -1] / 3)
    for learnt, losses, drawn, kernel in strained_rounds(FlowP, graph, design, gamma):
        leverages = kernel.diagonal()
        assert eta * leverages.max() <= 4 + ROUNDING
        assert learnt @ leverages <= graph.rank / (1 - gamma) + ROUNDING
        biased = losses[:, None] * kernel - bonus * leverages
        assert (drawn @ np.exp(eta * (biased - losses)) <= 1 + 1e-12).all()
        slack = 2 * bonus * graph.rank / (1 - gamma) + eta * (1 + 2 * PHI + price) ** 2 / 8
        mixed = drawn @ np.exp(-eta * (biased + charges)) @ learnt
        assert mixed <= np.exp(-eta * (learnt @ (losses + charges) - slack))


def test_phi_bounds_the_exponential_up_to_two():
    y = np.linspace(-30, 2, 100_001)
    assert (np.exp(y) <= 1 + y + PHI * y**2 + 1e-12).all()


@pytest.mark.parametrize("pace", [0.1, 0.5, 0.9])
def test_the_price_has_the_regret_that_the_proof_needs(pace):
    learner = Paced(
        FlowP(BLOTTO, np.zeros(BLOTTO.num_edges), gamma=1, eta=0), pace=pace, rounds=400
    )
    rng = np.random.default_rng(0)
    held = np.array([np.repeat(rng.integers(4, size=400 // run), run) for run in (1, 20, 50, 200)])

    def pressures(held):
        def one(state, kept):
            play = jnp.array([3 - kept, 0, 0, kept])
            return step(learner, state, Feedback(play, jnp.zeros(()))), state.pressure

        return jax.lax.scan(one, learner.init(), held)[1]

    prices, excess = np.maximum(jax.vmap(pressures)(held), 0), 1 - held / 3 - pace
    for best in (0, 1 / pace):  # After every round, as the budget may run out in any.
        assert np.cumsum((best - prices) * excess, axis=1).max() <= np.sqrt(400) / pace


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [
        *SMALL_GRAPHS.values(),
        random_dag(1, nodes=300, edges=900),
        jb.blotto_graph(troops=2, battlefields=2, least=1),
        jb.blotto_graph(troops=40, battlefields=5),
        jb.blotto_graph(troops=1, battlefields=3_000),
    ],
    ids=repr,
)
def test_flow_optimal_makes_every_path_as_long_as_there_are_edges(graph):
    design = jb.design(graph, "flow-optimal")
    longest = np.where(np.arange(graph.num_nodes), -np.inf, 0)
    for edge in sorted(np.flatnonzero(graph.live), key=lambda edge: graph.tails[edge]):
        tail, head = graph.tails[edge], graph.heads[edge]
        longest[head] = max(longest[head], longest[tail] + 1 / design.marginals[edge])
    assert design.converged
    assert [longest[-1], design.flow_leverage] == pytest.approx([graph.live.sum()] * 2, rel=1e-5)


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("settings", "regret", "bounds"),
    [
        ({"tuning": "centred"}, 3_460, {"bound": 4_862}),
        ({"tuning": "centred", "learner": "pooled"}, 2_795, {"bound": 3_898}),
        ({"learner": "flow-p"}, 4_150, {"bound": 9_603, "bound_p95": 14_939}),
    ],
)
def test_the_papers_game_gives_the_regrets_of_an_independent_prototype(settings, regret, bounds):
    result = jb.simulate(**PAPERS_GAME, **settings, trials=16)
    assert float(result.regret_mean) == pytest.approx(regret, abs=4 * 110 / np.sqrt(16))
    assert {key: result.attrs[key] for key in bounds} == pytest.approx(bounds, abs=1)
    assert ("bound_p95" in result.attrs) == ("bound_p95" in bounds)


@pytest.mark.long_run
def test_flow_p_keeps_her_bounds_against_the_opponent_who_breaks_edges():
    opponent = "switching:rules=1-4/best-response(troops=5,lot_size=1),at=30%"
    game = {"troops": 3, "battlefields": 2, "lot_size": 3, "adversary": opponent}
    result = jb.simulate(**game, learner="flow-p", rounds=100_000, trials=64)
    assert result.bound_on == "regret"
    assert result.regret_ci95[1] < result.bound
    assert result.regret.max() < result.bound_p95


@pytest.mark.slow
@pytest.mark.parametrize("named", [None, "g-optimal", "uniform"])
def test_flow_p_obeys_any_design_that_is_named(named):
    result = jb.simulate(graph=BLOTTO, learner="flow-p", exploration=named, rounds=500, trials=2)
    design = jb.design(BLOTTO, named or "flow-optimal")
    assert (result.exploration, result.tuning) == (design.method, "centred")
    assert result.gamma == pytest.approx(result.eta * design.flow_leverage / 4)
    option = f",exploration={named}" if named else ""
    _, game = jb.prepare(graph=BLOTTO, adversary=f"learner:name=flow-p{option}", rounds=500)
    assert game.adversaries[0].learner.gamma == result.gamma


@pytest.mark.slow
def test_edge_dense_checks_centred_edge_trial_by_trial():
    run = {"graph": BLOTTO, "tuning": "centred", "rounds": 300, "trials": 3}
    dense, fast = (jb.simulate(**run, learner=name) for name in ("edge-dense", "edge"))
    np.testing.assert_allclose(dense.regret, fast.regret, rtol=1e-9)
    assert dense.bound == fast.bound
    rates = jb.theory_rates(BLOTTO, fast.exploration_log_weights.values, 300, "centred")
    assert np.array(rates) == pytest.approx([fast.gamma, fast.eta], rel=1e-4)


@pytest.mark.thorough
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "settings",
    [
        {"learner": "edge:centred_on=0.5"},
        {"learner": "flow-p"},
        {"learner": "flow-p", "total_troops": 2},
    ],
    ids=str,
)
def test_the_gradient_of_three_rounds_equals_the_enumerated_one(settings):
    sizes = {"troops": 1, "battlefields": 2, "rounds": 3, "gamma": 0.3, "eta": 0.3}
    learner, game = jb.prepare(**sizes, adversary="2-0", **settings)
    key, plays = jax.random.key(0), game.graph.all_plays()

    def loss_to_come(own, state, game_state, rounds):
        (_, memo), (table, game_memo) = own.act(state, key), game.act(game_state, key)

        def weighted_loss(play):
            loss = game.loss(table, play)
            if rounds > 1:
                learnt, _ = own.update(state, memo, Feedback(play, loss))
                moved, _ = game.update(game_state, game_memo, play)
                loss += loss_to_come(own, learnt, moved, rounds - 1)
            return jnp.exp(own.log_probability(state, memo, play)) * loss

        return jax.lax.map(weighted_loss, plays).sum()

    def with_rate(eta):
        return eqx.tree_at(lambda each: each.eta, learner, eta)

    exact = jax.jit(
        jax.grad(lambda eta: loss_to_come(with_rate(eta), learner.init(), game.init(), 3))
    )
    sampled = jax.grad(lambda eta: jb.expected_regret(key, with_rate(eta), game, 3, trials=20_000))
    slopes = float(sampled(0.3)), float(exact(0.3))
    assert slopes[0] == pytest.approx(slopes[1], abs=0.003)  # That is several standard errors.
    assert abs(slopes[1]) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "name"),
    [("--tuning centred --learner flow", "flow:centred_on=0.5"), ("--learner flow-p", "flow-p")],
)
def test_a_saved_tuning_keeps_the_learner_centred(flags, name, cli):
    game = "--troops 1 --battlefields 2 --rounds 16"
    tuned = cli(f"tune {game} {flags} --against 2-0 --steps 3 --trials 4 --out t.json --json").json
    assert tuned["learner"] == name
    learner, _ = jb.prepare(troops=1, battlefields=2, learner="t.json")
    assert (learner.centred_on, learner.eta) == (0.5, tuned["eta"])
    assert cli(f"run {game} --learner t.json --json").json["bound_p95"] is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learner": "combexp", "tuning": "centred"}, "combexp has no centred tuning"),
        ({"learner": "flow-p", "tuning": "paper"}, "use `tuning='centred'`"),
        ({"learner": "edge:centred_on=0.5"}, "goes with `gamma` and `eta`"),
        ({"learner": "edge:centred_on=2,gamma=0.1,eta=0.1"}, "centred_on should be less"),
        ({"learner": "flow-p", "rounds": 2}, "centred tuning of flow-p needs at least"),
    ],
)
def test_a_tuning_that_does_not_fit_is_refused(settings, message):
    with pytest.raises(jb.InputError, match=message):
        jb.prepare(graph=BLOTTO, **settings)
