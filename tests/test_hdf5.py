"""Series and trajectories stay whole when users repack them, hold them open or add to them."""

import itertools
import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import DATA, deck
from hypothesis import given, settings
from hypothesis import strategies as st

import mdtrans
from mdtrans.storage import hdf5, preallocated
from mdtrans.workflow.recorder import Recorder

SERIES, TRAJECTORY, PART = (f"replica-1/1-x.{end}" for end in ("h5", "h5md", "h5md.part"))
PARTICLES = "particles/trajectory"


def run(folder, duration="0.6 ps"):
    stage = {"name": "x", "duration": duration, "timestep": "2 fs", "trajectory_every": "0.1 ps"}
    results = mdtrans.run(deck(stage), folder, quiet=True)
    return {key: value for key, value in results.items() if key != "performance"}


class Killed(BaseException):
    """Ends a run without a last checkpoint."""


def run_until_killed(folder, step):
    """Checkpoint at every frame before `step`, and die with rows that no checkpoint counts."""
    add = Recorder.add

    def add_and_die(recorder, samples):
        add(recorder, samples)
        if recorder._segment.stage == "x":
            if recorder._simulation.step >= step:
                raise Killed
            recorder.save(1.0, ())

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Recorder, "add", add_and_die)
        run(folder)


def numbers(folder):
    """Return the bytes of every dataset of the series and the trajectory, by each of its names."""
    found = {}
    for name in SERIES, TRAJECTORY:
        with h5py.File(folder / name) as file:
            links = []
            file.id.links.visit(lambda link, links=links: links.append(link.decode()))
            datasets = [link for link in links if isinstance(file[link], h5py.Dataset)]
            found |= {(name, link): file[link][()].tobytes() for link in datasets}
    return found


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Folders of a whole run, of one that was killed and of a shorter one, and the outcome."""
    root = tmp_path_factory.mktemp("stored")
    results = run(root / "whole")
    run_until_killed(root / "killed", 150)
    run(root / "shorter", "0.3 ps")
    return root, (results, numbers(root / "whole"))


@pytest.fixture
def unbroken(stored):
    return stored[1]


@pytest.fixture
def copy_of(stored, tmp_path):
    return lambda name: shutil.copytree(stored[0] / name, tmp_path / name)


def rewrite_with_h5py(source, target, **options):
    """Copy dataset by dataset, as a user's script would. Hard links become separate datasets."""

    def copy(old, new):
        new.attrs.update(old.attrs)
        for name, item in old.items():
            if isinstance(item, h5py.Group):
                copy(item, new.create_group(name))
            else:
                packing = options if item.shape and item.size else {}
                new.create_dataset(name, data=item[()], **packing).attrs.update(item.attrs)

    with h5py.File(source) as old, h5py.File(target, "w") as new:
        copy(old, new)


def repack(folder, how):
    for path in folder.glob("replica-1/1-x.h5*"):
        packed = folder / "packed"
        if isinstance(how, dict):
            rewrite_with_h5py(path, packed, **how)
        elif shutil.which("h5repack"):
            subprocess.run(["h5repack", "-m", "1", *how.split(), path, packed], check=True)
        else:
            pytest.skip("h5repack is not installed")
        packed.replace(path)


PACKINGS = ["-f SHUF -f GZIP=6", "-l COMPA", "--latest", {"compression": "lzf"}, {}]


@pytest.mark.parametrize("how", PACKINGS, ids=str)
@pytest.mark.parametrize("state", ["killed", "shorter"])
def test_repacked_files_resume_and_extend_to_the_same_bits(copy_of, unbroken, state, how):
    folder = copy_of(state)
    before = mdtrans.load(folder).results
    repack(folder, how)
    assert mdtrans.load(folder).results == before
    assert (run(folder), numbers(folder)) == unbroken


def test_repacked_files_survive_kills_while_they_are_unpacked_and_after(copy_of, unbroken):
    def die(*_):
        raise Killed

    folder = copy_of("killed")
    repack(folder, {"chunks": True})
    packed = (folder / SERIES).read_bytes()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(preallocated.RowFile, "write", die)
        run(folder)
    assert (folder / SERIES).read_bytes() == packed
    run_until_killed(folder, 250)
    for name, dataset in (SERIES, "energy_flux"), (PART, f"{PARTICLES}/position/value"):
        with h5py.File(folder / name) as file:
            assert file[dataset].chunks is None  # so that HDF5 has no index to rewrite
    assert (run(folder), numbers(folder)) == unbroken


@given(st.integers(1, 40), st.integers(1, 400), st.lists(st.integers(0, 45), min_size=2))
@settings(max_examples=15)
def test_any_stretch_of_a_compressed_dataset_is_read_right(tmp_path_factory, chunk, block, ends):
    path, values = tmp_path_factory.mktemp("chunks") / "a.h5", np.arange(120.0).reshape(40, 3)
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=values, chunks=(chunk, 2), compression="gzip")
    reader = hdf5.RowReader(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hdf5, "_BLOCK_BYTES", block)
        for first, end in itertools.pairwise(ends):
            np.testing.assert_array_equal(reader.read("a", first, end), values[first:end])


def test_a_filter_that_h5py_lacks_is_named_as_the_cause(copy_of):
    folder = copy_of("whole")
    with h5py.File(folder / SERIES, "r+") as file:
        old = file.pop("temperature")
        options = {"chunks": old.shape, "compression": 300, "allow_unknown_filter": True}
        new = file.create_dataset("temperature", old.shape, "f8", **options)
        new.id.write_direct_chunk((0,), b"packed")
        new.attrs.update(old.attrs)
    with pytest.raises(mdtrans.InputError, match=r'"temperature" cannot be unpacked.* -f NONE'):
        mdtrans.load(folder)


@pytest.mark.parametrize(
    ("name", "harm", "words"),
    [
        (SERIES, "heat", 'lacks rows of "heat"'),
        (PART, f"{PARTICLES}/velocity", "lacks rows of"),
        (SERIES, b"", "missing or damaged"),
        (PART, b"text", "is damaged"),
    ],
)
def test_a_file_that_has_lost_data_is_named_and_computed_again(
    copy_of, unbroken, name, harm, words
):
    folder = copy_of("killed")
    if isinstance(harm, bytes):
        (folder / name).write_bytes(harm)
    else:
        with h5py.File(folder / name, "r+") as file:
            del file[harm]
    with pytest.raises(mdtrans.InputError, match=f"{name}: .*{words}.* delete the stage's check"):
        run(folder)
    (folder / "replica-1/1-x.checkpoint.npz").unlink()
    assert (run(folder), numbers(folder)) == unbroken


@pytest.mark.parametrize("locking", [None, False, True])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_series_that_the_user_has_open_is_analysed_as_usual(copy_of, mode, locking):
    folder = copy_of("whole")
    expected = mdtrans.load(folder).results
    with h5py.File(folder / SERIES, mode, locking=locking) as file:
        mine = file["temperature"]
        if mode == "r+":
            file["notes"] = np.arange(1000)
        loaded = mdtrans.load(folder)
        assert loaded.results == expected
        np.testing.assert_array_equal(loaded.series()["temperature"], mine)


@pytest.mark.parametrize(("state", "locking"), [("killed", None), ("shorter", False)])
def test_a_run_goes_on_while_the_user_reads_its_files(copy_of, unbroken, state, locking):
    folder = copy_of(state)
    files = [h5py.File(path, locking=locking) for path in folder.glob("replica-1/*.h5*")]
    results = run(folder)
    for file in files:
        file.close()
    assert len(files) == 3 and (results, numbers(folder)) == unbroken


@pytest.mark.parametrize(
    ("state", "name", "locking"),
    [("shorter", SERIES, False), ("shorter", TRAJECTORY, None), ("killed", PART, True)],
)
def test_a_run_asks_to_close_a_file_that_the_user_writes(copy_of, unbroken, state, name, locking):
    folder = copy_of(state)
    with h5py.File(folder / name, "r+", locking=locking) as file:
        with pytest.raises(mdtrans.InputError, match=f"{name}: is open for writing.* Close it"):
            run(folder)
        file.attrs["note"] = "written afterwards"
    assert (run(folder), numbers(folder)) == unbroken
    with h5py.File(folder / name.removesuffix(".part")) as file:
        assert file.attrs["note"] == "written afterwards"


def test_a_series_that_another_program_writes_is_analysed_but_not_extended(copy_of):
    folder = copy_of("shorter")
    expected = mdtrans.load(folder).results
    script = "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder / SERIES], **pipes) as other:
        other.stdout.readline()
        assert mdtrans.load(folder).results == expected
        with pytest.raises(mdtrans.InputError, match="Close it"):
            run(folder)
        other.communicate(b"\n")


def add_everything(path, ours):
    with h5py.File(path, "r+") as file:
        file.attrs.update(note="café", code=np.bytes_("abc"), nothing=h5py.Empty("f4"))
        file[ours].attrs.update(checked=True, target=file[ours].ref)
        group = file.create_group("a/mine", track_order=True)
        group.attrs["words"] = ["one", "two"]
        group.create_dataset("z", data=np.arange(99), maxshape=[None], compression="gzip")
        group["words"], group["empty"], group["type"] = ["é", "b"], h5py.Empty("f8"), np.dtype("i2")
        group["ours"], group["again"], group["loop"] = file[ours], group["z"], file["a"]
        group["references"] = np.array([group.ref, h5py.Reference()], h5py.ref_dtype)
        group.attrs["region"] = group["z"].regionref[3:5]
        file["alias"] = file[ours].parent
        file["soft"], file["dangling"] = h5py.SoftLink(f"/{ours}"), h5py.SoftLink("/nowhere")
        file["outside"] = h5py.ExternalLink("other.h5", "/data")
        file["thinned"] = [1.0, 2.0]
        file["thinned"].attrs["every"] = "tenth"
        file["thinned"].make_scale("axis")
        file[ours].dims[0].attach_scale(file["thinned"])
        file[ours].parent["beside"] = 7


def check_everything(path, ours):
    with h5py.File(path) as file:
        group, attributes = file["a/mine"], file.attrs
        assert (attributes["note"], attributes["code"]) == ("café", b"abc")
        assert attributes["nothing"] == h5py.Empty("f4") and group["empty"].shape is None
        assert file[ours].attrs["checked"] is np.True_
        assert file[file[ours].attrs["target"]] == file[ours] == group["ours"] == file["soft"]
        assert list(group)[:2] == ["z", "words"] and list(group.attrs["words"]) == ["one", "two"]
        assert (group["z"].compression, group["z"].maxshape) == ("gzip", (None,))
        assert group["z"][()].tolist() == list(range(99)) and group["words"].asstr()[0] == "é"
        assert group["again"] == group["z"] and group["loop"] == file["a"]
        assert file["alias"] == file[ours].parent
        assert group["type"].dtype == "i2" and file[ours].parent["beside"][()] == 7
        assert file[group["references"][0]] == group and not group["references"][1]
        assert group["z"][group.attrs["region"]].tolist() == [3, 4]
        assert file.get("dangling", getlink=True).path == "/nowhere"
        assert file.get("outside", getlink=True).filename == "other.h5"
        assert file["thinned"].is_scale and file[ours].dims[0]["axis"] == file["thinned"]


@pytest.mark.parametrize("when", ["finished", "killed", "killed in the extension"])
def test_what_the_user_has_added_is_kept(copy_of, unbroken, when):
    folder = copy_of("killed" if when == "killed" else "shorter")
    if when == "killed in the extension":
        run_until_killed(folder, 250)
    position = f"{PARTICLES}/position/value"
    add_everything(folder / SERIES, "temperature")
    add_everything(folder / (PART if when == "killed" else TRAJECTORY), position)
    assert run(folder) == unbroken[0]
    run(folder, "0.7 ps")
    check_everything(folder / SERIES, "temperature")
    check_everything(folder / TRAJECTORY, position)
    with h5py.File(folder / TRAJECTORY) as file:
        assert file[position][:6].tobytes() == unbroken[1][TRAJECTORY, position]


def test_attributes_that_the_user_has_edited_are_kept_and_the_deck_is_renewed(copy_of):
    folder = copy_of("shorter")
    with h5py.File(folder / SERIES, "r+") as series, h5py.File(folder / TRAJECTORY, "r+") as frames:
        series["heat"].attrs["description"] = "mine"
        series.attrs["large"] = np.arange(10_000)
        frames["h5md/author"].attrs["name"] = np.bytes_("A. Rahman")
    run(folder)
    with h5py.File(folder / SERIES) as series, h5py.File(folder / TRAJECTORY) as frames:
        assert series["heat"].attrs["description"] == "mine" and series.attrs["large"][-1] == 9999
        assert frames["h5md/author"].attrs["name"] == b"A. Rahman"
        assert 'duration = "0.6 ps"' in series.attrs["deck"]


def fixed_length(item, name, shape=()):
    """Return an attribute that H5MD requires to be of fixed-length strings."""
    attribute = item.attrs.get_id(name)
    assert not attribute.get_type().is_variable_str() and attribute.shape == shape
    return item.attrs[name].tolist()


def check_h5md(path):
    """Hold a file to each requirement of H5MD 1.1.0 and of its units module 1.0.0."""
    with h5py.File(path) as file:
        about, units, particles = file["h5md"], file["h5md/modules/units"], file[PARTICLES]
        assert file.id.get_create_plist().get_version()[0] == 2  # the recommended superblock
        for group, version in (about, [1, 1]), (units, [1, 0]):
            assert group.attrs["version"].tolist() == version
            assert group.attrs["version"].dtype.kind == "i"
        assert fixed_length(about["author"], "name")
        assert fixed_length(about["creator"], "name") == b"mdtrans"
        assert fixed_length(about["creator"], "version") == mdtrans.__version__.encode()
        assert fixed_length(units, "system") == b"SI"
        box, atoms = particles["box"], len(particles["species"])
        assert box.attrs["dimension"].dtype.kind == "i" and box.attrs["dimension"].tolist() == 3
        assert fixed_length(box, "boundary", (3,)) == [b"periodic"] * 3
        step, time = particles["position/step"], particles["position/time"]
        assert (step.dtype.kind, time.dtype.kind) == ("i", "f") and step.shape == time.shape
        assert len(step) > 1 and np.diff(step).min() > 0 and np.diff(time).min() > 0
        for name, rows in ("box/edges", 3), ("position", atoms), ("velocity", atoms):
            element = particles[name]
            assert (element["step"], element["time"]) == (step, time)  # hard links
            assert element["value"].shape == (len(step), rows, 3)
            for dataset in element["value"], time:
                assert dataset.dtype.kind == "f"
                # A str, against the module: MDAnalysis cannot read it otherwise.
                assert re.fullmatch(r"[A-Za-z]+( [A-Za-z]+[+-][1-9])*", dataset.attrs["unit"])
        for name, kind in ("species", "i"), ("mass", "f"), ("charge", "f"):
            assert (particles[name].dtype.kind, particles[name].shape) == (kind, (atoms,))
        assert fixed_length(particles["charge"], "type") == b"effective"


def test_a_trajectory_follows_h5md(stored):
    check_h5md(stored[0] / "whole" / TRAJECTORY)


def test_a_trajectory_that_the_first_release_began_follows_h5md_once_it_ends(copy_of):
    folder = copy_of("killed")
    with h5py.File(folder / PART, "r+") as file:
        del file["h5md/modules/units"].attrs["system"]
        file["h5md/creator"].attrs.update(name="mdtrans", version="0.1.0")
    run(folder)
    check_h5md(folder / TRAJECTORY)


@pytest.mark.filterwarnings("ignore")
def test_a_trajectory_of_the_first_release_follows_h5md_once_it_is_extended(tmp_path):
    folder = shutil.copytree(DATA / "format-1/seed-5", tmp_path / "run")
    path = folder / "replica-1/2-run.h5md"
    with h5py.File(path) as file:
        before = file[f"{PARTICLES}/position/value"][()]
    mdtrans.run(
        folder / "deck.toml", folder, overrides={"stage.run.duration": "0.6 ps"}, quiet=True
    )
    check_h5md(path)
    frames = pytest.importorskip("MDAnalysis").Universe(str(path)).trajectory
    assert [frame.time for frame in frames] == pytest.approx(np.arange(1, 7) / 10)
    np.testing.assert_array_equal([frame.positions.copy() for frame in frames[:3]], before)
