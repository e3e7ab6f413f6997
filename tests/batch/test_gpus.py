"""``generate`` and ``batch`` on the stand-in: what passes to and from a card, and who waits."""

import json
import threading

import numpy as np
import pandas as pd
import pytest
from cases import CONSTRAINED, EFFECTS, ROUNDING, for_all, iec, mann, small

from tidesynth import generate, read_field
from tidesynth.batch.run import run_here
from tidesynth.batch.study import Job, Variant
from tidesynth.batch.worker import Orders, field_statistics
from tidesynth.io.cases.case import case_text
from tidesynth.io.fields import bts
from tidesynth.io.fields.formats import FORMATS, write_formats
from tidesynth.machine import select_device
from tidesynth.synth.plan import Plan

WIDER = {"grid.ny": 9, "grid.nz": 9}
TURNED = {"flow.yaw": 10, "synthesis.tower": True, "time.duration": 60.25}


def batch(case, seeds, folder, formats=("bts",), **orders):
    variant = Variant(name="case", case=case, columns={})
    jobs = [Job(variant, seed) for seed in seeds]
    return run_here(jobs, Orders(folder=folder, formats=formats, device="gpu", **orders))


def size_of(folder):
    return sum(path.stat().st_size for path in folder.glob("case_seed*"))


def assert_holds(path, case, seed):
    """To within half a count, which is under 2e-4 m/s in these files."""
    expected = generate(case, seed, device="cpu").velocity
    half_count = np.ptp(expected, axis=(1, 2, 3)).max() / 65400 / 2
    found = read_field(path).velocity
    np.testing.assert_allclose(found, expected, rtol=0, atol=half_count + 2 * ROUNDING)


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        (small(WIDER), "bts"),
        (small(WIDER | TURNED | for_all("coherence", iec(speed="local"))), "wnd"),
        (small(WIDER | EFFECTS), "bladed"),
        (small(WIDER | CONSTRAINED), "bts"),
        (mann(WIDER | {"time.step": 0.3}), "bts"),
    ],
)
def test_a_further_seed_sends_up_itself_and_brings_down_its_file(stand_in, tmp_path, case, kind):
    moved = []
    for seeds in (1, 3):
        cupy, folder = stand_in(), tmp_path / str(seeds)
        assert not any(
            each.problem for each in batch(case, range(seeds), folder, (kind,), threads=1)
        )
        moved.append([cupy.bytes["upload"], cupy.bytes["download"], size_of(folder)])
    up, down, written = np.diff(moved, axis=0)[0] / 2
    assert up < 300 and 0.95 * written < down and up + down < 1.1 * written


@pytest.mark.parametrize("speed", ["hub", "local"])
def test_generate_brings_down_little_but_its_file(stand_in, cli, tmp_path, speed):
    case = small({"grid.ny": 15, "grid.nz": 15, "time.duration": 250})
    case = case.updated(for_all("coherence", iec(speed=speed)))
    (tmp_path / "case.toml").write_text(case_text(case))
    cupy = stand_in()
    assert cli("generate", "case.toml").exit_code == 0
    assert 0.99 < cupy.bytes["download"] / size_of(tmp_path) < 1.1
    assert_holds(tmp_path / "case_seed1.bts", case, 1)


@pytest.mark.parametrize("changes", [{}, TURNED])
@pytest.mark.parametrize("full", [False, True])
def test_files_are_the_hosts_even_if_the_card_has_filled_up(stand_in, tmp_path, changes, full):
    cupy, card = stand_in(), select_device("gpu")
    (held,) = Plan(small(changes), card, 0)._sample_held([1])
    field, cupy.memory = held._on_host(card), cupy.live[0] if full else cupy.memory
    before = cupy.calls["cuda.MemoryPool.free_all_blocks"]
    # Turning into Bladed's axes rounds differently from one library to another.
    names = [name for name in FORMATS if not (changes and name == "bladed")]
    ours = write_formats(held, tmp_path / "card", "case", names, card)
    theirs = write_formats(field, tmp_path / "host", "case", names, card.host)
    for first, second in zip(ours, theirs, strict=True):
        assert first.is_dir() or first.read_bytes() == second.read_bytes(), first
    np.testing.assert_array_equal(read_field(tmp_path / "card/case.zarr").velocity, field.velocity)
    rows = field_statistics(held, card), field_statistics(field)
    np.testing.assert_allclose(*(list(row.values()) for row in rows), rtol=1e-5)
    assert (cupy.calls["cuda.MemoryPool.free_all_blocks"] > before) == full


def test_a_field_is_turned_into_bladeds_axes_on_the_card(stand_in, tmp_path):
    _, card = stand_in(), select_device("gpu")
    (held,) = Plan(small(TURNED | {"flow.upflow": 5}), card, 0)._sample_held([1])
    write_formats(held, tmp_path, "case", ["bladed"], card)
    found, expected = read_field(tmp_path / "case.bladed.wnd"), card.get(held.velocity)[:, :-1]
    # Half a count of each component, a count being a thousandth of its sigma.
    np.testing.assert_allclose(found.velocity, expected, rtol=0, atol=(0.25 + 0.19 + 0.13) / 2000)


def test_a_batch_uses_every_card_and_gives_the_cpus_table(stand_in, cli, case_file, tmp_path):
    assert cli("batch", case_file, "--seeds", "1-6", "--device", "cpu", "-o", "cpu").exit_code == 0
    cupy, together = stand_in(cards=3), threading.Barrier(3, timeout=60)
    right = cupy.fft.irfft

    def meeting(coefficients, n):
        if n > 2:
            together.wait()
        return right(coefficients, n=n)

    cupy.fft.irfft = meeting
    result = cli("batch", case_file, "--seeds", "1-6", "-o", "gpu", "--threads", "6")
    assert result.exit_code == 0, result.output
    # Each card made its two seeds with one launch, and wrote them.
    assert [cupy.launches[card, "assemble"] for card in range(3)] == [1] * 3
    assert [cupy.launches[card, "quantise"] for card in range(3)] == [2] * 3
    ours, theirs = (pd.read_csv(tmp_path / each / "summary.csv") for each in ("gpu", "cpu"))
    numbers = list(theirs.select_dtypes("number"))
    pd.testing.assert_frame_equal(ours[numbers], theirs[numbers], rtol=2e-5)
    for seed in range(1, 7):
        assert_holds(tmp_path / f"gpu/small_seed{seed}.bts", small(), seed)
    fields = json.loads((tmp_path / "gpu/manifest.json").read_text())["fields"]
    assert all(entry["device"].startswith("gpu") for entry in fields)


def test_the_next_seeds_are_made_while_a_file_is_written(stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr("tidesynth.synth.resident.pipeline._MOST_SEEDS", 2)
    stand_in()
    second_group, sample, quantise = threading.Event(), Plan._sample_held, bts.quantise

    def sampling(plan, seeds):
        fields = sample(plan, seeds)
        if seeds == [3, 4]:
            second_group.set()
        return fields

    def writing(*arguments):
        assert second_group.wait(60)
        return quantise(*arguments)

    monkeypatch.setattr(Plan, "_sample_held", sampling)
    monkeypatch.setattr(bts, "quantise", writing)
    outcomes = list(batch(small(), range(1, 6), tmp_path, threads=1))
    assert [each.problem for each in outcomes] == [""] * 5


def test_a_batch_outlives_a_card_that_fills_up(stand_in, tmp_path):
    case, cupy = small({"time.duration": 300}), stand_in(memory=1 << 23)
    outcomes = batch(case, range(8), tmp_path, threads=2)
    found = [next(outcomes)]
    cupy.memory = 400_000
    assert [each.problem for each in [*found, *outcomes]] == [""] * 8
    assert cupy.calls["cuda.MemoryPool.free_all_blocks"] > 1
    for seed in (0, 3, 7):
        assert_holds(tmp_path / f"case_seed{seed}.bts", case, seed)


def test_a_batch_stops_cleanly_resumes_and_validates(stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr("tidesynth.synth.resident.pipeline._MOST_SEEDS", 1)
    stand_in(cards=2)
    threads, outcomes = threading.active_count(), batch(small(), range(12), tmp_path)
    next(outcomes)
    outcomes.close()
    written = len(list(tmp_path.glob("*.bts")))
    assert threading.active_count() == threads and not list(tmp_path.rglob("*.partial"))
    again = list(batch(small(), range(12), tmp_path, measuring=True))
    assert sum(each.was_there for each in again) == written < 12
    assert sorted(each.measurement.seed for each in again) == list(range(12))


def test_bad_input_fails_its_own_seeds_and_a_broken_card_the_batch(stand_in, tmp_path):
    cupy = stand_in(cards=2)
    outcomes = batch(small({"turbulence.stress_uw": -1}), range(3), tmp_path)
    assert ["stress_uw" in each.problem for each in outcomes] == [True] * 3
    cupy.zeros = lambda *_, **__: 1 / 0
    with pytest.raises(ZeroDivisionError):
        list(batch(small(), range(3), tmp_path))
