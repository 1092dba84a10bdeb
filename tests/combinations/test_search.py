"""More starts, and keeping the best iterate, never lower what an algorithm aims at."""

import numpy as np

import fairstream as fs
import reference
from combinations.inputs import is_sound
from combinations.laws import law
from combinations.runs import TRIALS
from fairstream.plugins.catalogue import resolve
from reference import beamforming
from reference.filters import mmse
from reference.search import as_known


def aim(run, inputs, in_the_loop=False):
    """[trial]. A `best(…)` that watches a value makes that the aim."""
    design, method = inputs.design, resolve("algorithm", inputs.algorithm)
    name = "max_sinr" if method.iterates and "best(rate" in run.case["stop"] else method.name
    if name not in reference.ALGORITHMS and np.isfinite(design.objective).any():
        return np.nan_to_num(design.objective, nan=-np.inf)
    found = np.full(TRIALS, -np.inf)
    if (sound := is_sound(design)).any():
        scene = as_known(inputs.scene(sound), design.F[sound])
        judged, is_filtered = inputs.for_reference(design, sound), bool(run.case["link"])
        is_reported = name != "max_sinr" and np.isfinite(design.objective).any()
        if run.case.changes_its_receivers and (in_the_loop or is_reported):
            judged = scene.design(design.F[sound], mmse)
        found[sound] = beamforming.aim(name, scene, judged, is_filtered and not inputs.is_robust)
    return found


def assert_not_lower(more, fewer):
    assert ((more >= fewer) | np.isclose(more, fewer, rtol=1e-7, atol=1e-12)).all(), (more, fewer)


@law()
def test_more_starts_never_lower_the_aim(run):
    U0 = fs.draw(run.case.downlink, TRIALS, starts=4, link=run.keys.get("link", "down"))[1]
    one, two, four = (aim(run, run.inputs.but(U0=U0[:starts])) for starts in (1, 2, 4))
    assert_not_lower(two, one)
    assert_not_lower(four, two)


@law(where=lambda case: case["stop"].startswith("best("))
def test_the_best_iterate_is_no_worse_than_the_last(run):
    last = run.inputs.but(stop=run.inputs.stop.removeprefix("best(").removesuffix(")"))
    assert_not_lower(*(aim(run, inputs, in_the_loop=True) for inputs in (run.inputs, last)))
