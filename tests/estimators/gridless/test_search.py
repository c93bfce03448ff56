"""Each step of the search by itself, and the loop that runs the steps."""

import ast
import warnings
from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.gridless import effects
from hybridris.estimators.gridless.method import Options, make_first_fit
from hybridris.estimators.gridless.model.fit import Fit, Proposal, pick_best
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.proposals.angles import find_link
from hybridris.estimators.gridless.proposals.paths import propose_link_paths
from hybridris.estimators.gridless.search.diagnosis import Diagnosis, find_unresolved_paths, measure_description_ratio
from hybridris.estimators.gridless.search.loop import Pool, Stage, format_schedule, search
from hybridris.estimators.gridless.search.prepare import make_empty
from hybridris.estimators.gridless.search.schedule import ONE_USER, SEVERAL_USERS, go_on
from hybridris.estimators.gridless.search.starts import propose_regrowth
from hybridris.estimators.gridless.search.steps import Batch, Greedy, finish, prune, repair
from hybridris.estimators.gridless.solver import refine

SMALL = Scenario(carrier_hz=28e9, ris_shape=(64, 1), antennas=32, pilots=56, snr_db=15, bs_paths=3, user_paths=2)
LINK = [(-0.5, 0.0, 1.0), (0.1, 0.3, 0.8j), (0.6, -0.7, -0.7)]  # the BS cosine, the RIS cosine and the gain
USER = [(0.2, 1.0), (-0.45, 0.7j)]


def make_paths(empty, link, user):
    """The fit with plane waves as paths."""
    tables = []
    for layout, apertures, rows in (
        (empty.link.layout, ("bs", "ris"), link),
        (empty.user.paths.layout, ("ris",), user),
    ):
        *cosines, gains = np.array(rows).T
        steps = {name: np.outer(one.real, [1, 0]) for name, one in zip(apertures, cosines, strict=True)}
        tables.append(PathSet(layout, layout.make_rows(**steps)).with_gains(gains))
    return empty.with_paths(*tables)


def plant(link=LINK, user=USER, trial=0, **keys):
    """Return the fit with no paths on data that the given paths make, and the refined fit of those paths."""
    scenario = replace(SMALL, **keys)
    channel = make_paths(make_first_fit(observe(scenario, draw_realization(scenario, 0, 0)), Options())[0], link, user)
    drawn = draw_realization(scenario, 0, trial, channel=channel.user.compute_channel()[0])
    empty = make_first_fit(observe(scenario, drawn), Options(trace=True))[0]
    return empty, fit_paths(empty, link, user)


def fit_paths(empty, link, user):
    fit = make_paths(empty, link, user)
    model = empty.user.residual - fit.user.residual
    scale = np.vdot(model, empty.user.residual) / np.vdot(model, model)
    return refine(fit.with_paths(link=fit.link.with_gains(scale * fit.link.gains)), steps=30, tolerance=0.01)


def assert_same(fit, truth):
    assert (len(fit.link), len(fit.user.paths)) == (len(truth.link), len(truth.user.paths))
    assert fit.score == pytest.approx(truth.score, abs=3)
    assert nmse(fit.user.compute_channel(), truth.user.compute_channel()) < 1e-3


def test_a_path_on_the_grid_is_proposed_exactly():
    empty, truth = plant([(5 / 32, 37 / 64, 1.0)], [(0.0, 1.0)], snr_db=60)
    flat = empty.with_paths(user=truth.user.paths)
    assert nmse(propose_link_paths(flat, 1)[0].make().user.compute_channel(), truth.user.compute_channel()) < 1e-4


@pytest.mark.parametrize("width", [1, 4])
def test_the_greedy_step_finds_the_paths_and_then_ends(width):
    empty, truth = plant()
    assert_same(pick_best(*Greedy(width)(empty)), truth)


def test_the_greedy_step_can_leave_weak_paths_for_later():
    empty, truth = plant(user=[*USER, (0.8, 0.07)], snr_db=20)
    strong = pick_best(*Greedy(repairs=False, least_share=0.01)(empty))
    assert len(strong.user.paths) == 2
    assert_same(pick_best(*Greedy()(strong)), truth)


@pytest.mark.parametrize(
    ("link", "user"), [(LINK[:1], USER[:1]), ([*LINK, (-0.9, 0.5, 0.05)], [*USER, (0.8, 0.05)])], ids=["adds", "drops"]
)
def test_the_batch_step_adds_the_missing_paths_and_drops_the_false_ones(link, user):
    empty, truth = plant()
    assert_same(*Batch()(fit_paths(empty, link, user)), truth)


@pytest.mark.parametrize("step", [Greedy(), Batch(splits=True)], ids=["greedy", "batch"])
def test_two_paths_within_one_beam_are_split(step):
    empty, truth = plant(user=[*USER, (0.2 + 1 / 64, 0.8)])
    split = pick_best(*step(fit_paths(empty, LINK, USER)))
    assert_same(*finish(*prune(split), np.inf), truth)


def test_pruning_drops_the_paths_that_only_fit_the_noise():
    empty, truth = plant()
    assert_same(*prune(fit_paths(empty, [*LINK, (-0.9, 0.5, 0.05)], [*USER, (0.8, 0.05)])), truth)


def test_repair_moves_a_path_to_the_link_that_it_belongs_to():
    """Under one strong BS angle, a second RIS-BS path from that angle looks almost like a second user path."""
    link = [(-0.5, 0.0, 1.0), (-0.5, 0.4, 0.5), (0.3, -0.3, 0.12)]
    empty, truth = plant(link, USER[:1], snr_db=5)
    wrong = fit_paths(empty, link[::2], [USER[0], (0.6, 0.5)])
    assert list(find_unresolved_paths(wrong)[1]) == [False, True]
    assert wrong.score > truth.score + 3
    assert_same(pick_best(*repair(wrong, np.inf)), truth)


def test_regrowing_undoes_user_paths_that_were_doubled():
    link = [(-0.5, 0.0, 1.0), (-0.5, 0.4, 0.9), (0.3, -0.3, 0.7)]
    empty, truth = plant(link)
    doubled = fit_paths(empty, link[::2], [*USER, *((cosine + 0.4, 0.7 * gain) for cosine, gain in USER)])
    assert Diagnosis(doubled).has_doubled_paths
    assert not Diagnosis(truth).has_doubled_paths
    assert_same(pick_best(*Greedy()(next(propose_regrowth(doubled)).make())), truth)


def test_a_link_that_repeats_with_one_shift_is_noticed():
    empty, _ = plant()
    repeated = [*LINK, *((angle, cosine - 0.65, 0.7j * gain) for angle, cosine, gain in LINK)]
    assert Diagnosis(fit_paths(empty, repeated, USER[:1])).has_doubled_paths


def test_the_link_is_found_without_any_model_of_the_user():
    rng = np.random.default_rng(0)
    empty, _ = plant(user=list(zip(rng.uniform(-1, 1, 40), np.exp(7j * rng.random(40)), strict=True)))
    found = find_link(empty).cosines
    found = found[np.argsort(found[:, 0])]
    np.testing.assert_allclose(found[:, 0], [one[0] for one in LINK], atol=0.01)
    np.testing.assert_allclose((found[:, 1] - found[0, 1] + 1) % 2 - 1, [one[1] for one in LINK], atol=1 / 64)


def test_the_description_ratio_tells_right_paths_from_chance_ones():
    for trial in range(3):
        empty, truth = plant(pilots=16, trial=trial)
        other = replace(empty.data, training=plant(pilots=16, trial=trial + 1)[0].data.training)
        chance = pick_best(*Greedy(stalls=False, repairs=False)(make_empty(empty.problem, other)))
        assert measure_description_ratio(truth) < 0.55 < 0.9 < measure_description_ratio(chance)


def test_the_score_is_a_function_of_the_fit_alone():
    empty, _ = plant()
    found = search(empty, ONE_USER).best
    assert empty.with_paths(found.link, found.user.paths).score == found.score


def test_a_fit_with_no_paths_pays_for_the_phases_that_it_has_read_from_a_direct_path():
    """Otherwise it could beat the true paths. The centred phases have T − 1 equal eigenvalues of information."""
    scenario = replace(SMALL, direct_db=30, phase_noise_deg=10)
    user = make_first_fit(observe(scenario, draw_realization(scenario, 0, 0)), Options())[0].user
    phases, information = user.nuisances["phase_noise_deg"], 2 * np.sum(np.abs(user.expected[..., 0]) ** 2) / user.noise
    assert phases.integral == pytest.approx((scenario.pilots - 1) / 2 * np.log1p(phases.variances[0] * information))


def keep(start, beat):
    return [start]


def test_the_loop_accepts_by_the_score_alone_and_proposes_anew_after_a_gain():
    empty, truth = plant()
    worse, asked = fit_paths(empty, LINK[:2], USER), []

    def propose(fit):
        asked.append(fit)
        return [Proposal("true", lambda: truth, predicted=-1e9), Proposal("worse", lambda: worse, predicted=1e9)]

    assert search(empty, [Stage("test", "always", propose, keep)]).best is truth
    assert asked == [empty, truth]
    assert [row[1] for row in empty.problem.budget.trace] == ["true", "worse"]


def test_a_stage_runs_only_while_its_condition_holds_and_its_work_lasts():
    empty, truth = plant()
    assert search(empty, [Stage("test", "has_paths", go_on, Greedy())]).best is empty
    assert 0 < search(empty, [Stage("test", "always", go_on, Greedy(), work=2)]).best.path_count < truth.path_count
    assert_same(search(empty, [Stage("test", "always", go_on, Greedy())]).best, truth)


def test_only_an_independent_start_confirms_a_fit_and_a_much_better_fit_undoes_that():
    empty, truth = plant()
    partial = fit_paths(empty, LINK[:2], USER)
    pool = Pool(partial)
    for fit, independent, is_confirmed in [(partial, False, False), (partial, True, True), (truth, True, False)]:
        pool.add([Fit(fit.problem, fit.users)], independent)
        assert pool.diagnosis.is_confirmed == is_confirmed
    assert [fit.score for fit in pool.fits] == [truth.score]  # the others are copies, or too far behind


def test_the_docs_show_the_schedules_as_they_are(root):
    text = (root / "docs/reference/gridless.md").read_text(encoding="utf-8")
    assert format_schedule(ONE_USER) in text
    assert all(stage.name in text for stage in SEVERAL_USERS)


@pytest.mark.parametrize(("keys", "stages"), [({}, ONE_USER), ({"served_users": 2}, SEVERAL_USERS + ONE_USER)])
def test_the_trace_names_the_stages_and_changes_nothing(keys, stages):
    drawn = draw_realization(replace(SMALL, ris_error_deg=15, **keys), 0, 0)
    plain, traced = (
        hybridris.estimate(drawn.received, drawn.training, carrier_hz=28e9, ris_shape=(64, 1), trace=trace)
        for trace in (False, True)
    )
    assert plain.trace is None
    np.testing.assert_array_equal(plain.channel, traced.channel)
    header, *rows = traced.trace.splitlines()
    assert {row[: header.index("Proposal")].strip() for row in rows} <= {stage.name for stage in stages}
    gains = [float(row[header.index("Gain") :].split()[0]) for row in rows if "ris_error_deg" in row]
    assert max(gains) > 100


def test_the_command_prints_the_trace(cli, small):
    np.savez("block.npz", **small)
    assert "add strong paths" in cli("estimate", "block.npz", "--option", "trace=true").out
    assert "add strong paths" not in cli("estimate", "block.npz").out


def test_a_search_that_runs_out_of_effort_says_so():
    drawn = draw_realization(SMALL, 0, 0)
    with warnings.catch_warnings(action="ignore"):
        short, whole = (
            hybridris.estimate(drawn.received, drawn.training, carrier_hz=28e9, ris_shape=(64, 1), effort=effort)
            for effort in (2, 4000)
        )
    assert (short.converged, whole.converged) == (False, True)
    assert short.iterations < whole.iterations


def test_no_file_outside_the_effects_imports_a_particular_effect(root):
    folder = root / "hybridris/estimators/gridless"
    own = {path.stem for path in (folder / "effects").glob("*.py")} - {"__init__", "base"}
    assert len(own) == len(effects.load_effects())
    for path in set(folder.rglob("*.py")) - set((folder / "effects").glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and "effects" in node.module:
                assert own.isdisjoint([*node.module.split("."), *(one.name for one in node.names)]), path


RIS_GAINS = """
from dataclasses import replace

from hybridris.estimators.gridless.effects.base import Effect, propose_nuisance, report_deviation
from hybridris.estimators.gridless.model.forward import Elementwise
from hybridris.estimators.gridless.model.nuisance import Nuisance

class RisGains(Nuisance):
    name, hardware = "ris_gain_error", "elements"

    def compute_exponent(self, axis, size):
        return self.values if axis == "elements" else None

    def make_columns(self, cascade):
        return Elementwise(cascade.h)

def propose(fit):
    return [replace(one, distinct=True) for one in propose_nuisance(fit, RisGains.at_zero(fit.data.surface.elements))]

EFFECT = Effect(
    propose=propose,
    report=lambda fit: report_deviation(fit, RisGains, 1.0),
    hardware=(RisGains,),
)
"""


def test_a_new_effect_is_one_file(tmp_path, monkeypatch, request):
    """This one is an error in the gain of each RIS element."""
    gains = np.exp(0.1 * np.random.default_rng(0).standard_normal(64))
    drawn = draw_realization(replace(SMALL, snr_db=20), 0, 0, channel=draw_realization(SMALL, 0, 0).channel * gains)
    geometry = {"carrier_hz": 28e9, "ris_shape": (64, 1)}
    before = hybridris.estimate(drawn.received, drawn.training, **geometry)

    (tmp_path / "ris_gains.py").write_text(RIS_GAINS)
    monkeypatch.setattr(effects, "__path__", [*effects.__path__, str(tmp_path)])
    effects.load_effects.cache_clear()
    request.addfinalizer(effects.load_effects.cache_clear)
    after = hybridris.estimate(drawn.received, drawn.training, **geometry)
    assert after.impairments == {"ris_gain_error": pytest.approx(0.1, rel=0.3)}
    assert to_decibels(nmse(after.channel, drawn.channel)) < to_decibels(nmse(before.channel, drawn.channel)) - 1.5
    assert hybridris.estimate(drawn.received, drawn.training, **geometry, link=after.link).link.blocks == 2
