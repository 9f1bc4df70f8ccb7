"""The manifest, which records a plan in its output folder, and checks of decks against it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdtrans.deck.schema import Stage
from mdtrans.deck.source import Source
from mdtrans.errors import InputError
from mdtrans.observables.registry import observables
from mdtrans.planning.outline import Outline
from mdtrans.planning.plan import Plan
from mdtrans.storage import folder as layout
from mdtrans.storage.atomic import DRAFT, write_text
from mdtrans.storage.rounds import final_stages
from mdtrans.version import VERSION
from mdtrans.warnings import as_json

_ELSEWHERE = "Nothing was changed. Choose another folder with -o."


def dotted(value: Any, key: str = "") -> dict[str, Any]:
    """Return a resolved deck by dotted keys, in which a stage goes by its name."""
    if key == "stage":
        value = {stage["name"]: stage | {"number": n} for n, stage in enumerate(value, start=1)}
    if not isinstance(value, dict):
        return {key: value}
    parts = (dotted(item, f"{key}.{name}" if key else name) for name, item in value.items())
    return {name: item for part in parts for name, item in part.items()}


def identity(settings: dict[str, Any], fingerprints: dict[str, Any]) -> dict[str, Any]:
    """Return the dotted keys that decide the trajectories, with files by their content."""
    keys = dotted(settings) | fingerprints
    # The composition is in the species' counts, and how a file is read is in its fingerprint.
    free = ("title", "replicas", "system.material", "system.composition.", "system.structure.")
    added = {key for one in observables() for key in one.keys.model_fields}
    analysis = re.compile(rf"stage\..*\.({'|'.join(added - set(Stage.model_fields))})(\.\w+)?")
    return {k: v for k, v in keys.items() if not k.startswith(free) and not analysis.fullmatch(k)}


def with_stored_defaults(source: Source, folder: Path) -> Source:
    """Return the deck with the defaults that the folder's run began with, if it holds one."""
    stored = layout.read_manifest(folder)
    return replace(source, defaults_version=stored.get("defaults_version", 1)) if stored else source


def stored_choice(folder: Path) -> dict[str, Any] | None:
    """Return the stages that were chosen for the goal of the folder's run, if there are any."""
    return (layout.read_manifest(folder) or {}).get("goal", {}).get("choice") or None


def _has_not_begun(manifest: dict[str, Any] | None) -> bool:
    """Return whether it is the manifest of a goal that has at most had its pilot run."""
    return bool(manifest and "goal" in manifest and not manifest["goal"]["choice"])


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds anything but a run."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder. {_ELSEWHERE}")
    if folder.is_dir() and not (folder / layout.MANIFEST).exists():
        for entry in folder.iterdir():
            ours = entry.name in (layout.LOCK, layout.SLURM) or entry.name.endswith(DRAFT)
            if not ours and not (folder / layout.MANIFEST).exists():  # a task may just have begun
                raise InputError(
                    f"{folder}: holds {entry.name}, and is not the folder of a run. {_ELSEWHERE}"
                )


def _comparable(old: dict[str, Any], plan: Plan) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys of a manifest and of a plan, without the changes that extend a run."""
    before, after = old["settings"], plan.settings
    if plan.goal:  # the stages for a goal come from the manifest
        before = before | {"stage": before["stage"][: old["goal"]["own_stages"]]}
        after = after | {"stage": after["stage"][: plan.goal.own_stages]}
    was, now = identity(before, old["fingerprints"]), identity(after, plan.fingerprints)
    for name in final_stages(plan.settings):
        duration, until = f"stage.{name}.duration", f"stage.{name}.until."
        was, now = ({k: v for k, v in one.items() if not k.startswith(until)} for one in (was, now))
        lengths = [float(one[duration].split()[0]) for one in (was, now) if duration in one]
        if len(lengths) == 2 and lengths[0] <= lengths[1]:
            was[duration] = now[duration]
    return was, now


def check_continues(folder: Path, plan: Plan) -> None:
    """Refuse a plan that is neither the one recorded in the folder nor an extension of it."""
    check_folder(folder)
    old = layout.read_manifest(folder)
    if old is None:
        return
    if "points" in old:
        raise InputError(f"{folder}: holds a sweep, and {plan.name} has none. {_ELSEWHERE}")
    if _has_not_begun(old):
        return
    if ("goal" in old) != bool(plan.goal):
        kind, has = ("a goal", "none") if "goal" in old else ("stages", "a goal")
        text = f"{folder}: holds a run of {kind}, and {plan.name} has {has}."
        raise InputError(f"{text} {_ELSEWHERE}")
    was, now = _comparable(old, plan)
    if plan.deck.replicas < old["settings"]["replicas"]:
        was["replicas"], now["replicas"] = old["settings"]["replicas"], plan.deck.replicas
    changes = []
    for key in sorted(now | was, key=lambda key: key != "system.temperature"):
        if key in plan.fingerprints and was.get(key) != now[key]:
            changes.append(f"{key} has changed")
        elif was.get(key) != now.get(key):
            changes.append(f"{key} was {was.get(key, 'not set')} and is {now.get(key, 'not set')}")
    if changes:
        raise InputError(
            f"{folder}: holds a run of a different deck: {'; '.join(changes[:2])}. A run can only "
            "gain replicas, or a longer duration or other targets in its last stage or its goal. "
            f"{_ELSEWHERE}"
        )


def _record(folder: Path, **content: Any) -> bool:
    """Write a manifest, and return whether it is new. Tasks on other nodes may do so too."""
    manifest = {"format_version": layout.FORMAT_VERSION, "mdtrans_version": VERSION} | content
    if new := layout.read_manifest(folder) != manifest:
        layout.write_json(folder / layout.MANIFEST, manifest, shared=True)
    return new


def record_run(plan: Plan, folder: Path) -> None:
    """Write the manifest and the resolved deck."""
    folder.mkdir(exist_ok=True)
    if plan.needs_pilot and stored_choice(folder):  # a task on another node has just got further
        return
    names = "name", "stage", "steps", "optional"
    manifest = {
        "defaults_version": plan.defaults_version,
        "settings": plan.settings,
        "fingerprints": plan.fingerprints,
        **as_json(plan.warnings),
        "heat_fields": {},  # The format has this key, but heat-field-N.json holds the fields.
        "segments": [{name: getattr(segment, name) for name in names} for segment in plan.segments],
    }
    manifest |= {"goal": plan.goal.as_json()} if plan.goal else {}
    if _record(folder, **manifest) or not (folder / layout.DECK).exists():
        header = f"# The deck of this run, with every default filled in by mdtrans {VERSION}.\n"
        write_text(folder / layout.DECK, header + plan.as_toml(), shared=True)


def point_folders(folder: Path, outline: Outline) -> list[Path]:
    """Return each point's folder. Refuse a `folder` that holds other points."""
    if not outline.values[0]:
        return [folder]
    old = layout.read_manifest(folder)
    if old is not None and "points" not in old:
        raise InputError(
            f"{folder}: holds a single run, and {outline.deck} is a sweep. {_ELSEWHERE}"
        )
    for point in old["points"] if old else ():
        lost = point["folder"] not in outline.folders
        if lost and not _has_not_begun(layout.read_manifest(folder / point["folder"])):
            raise InputError(
                f"{folder}: holds a different sweep, with the point {point['folder']}. A sweep "
                f"can gain points but not lose any. {_ELSEWHERE}"
            )
    return [folder / name for name in outline.folders]


def record_sweep(folder: Path, outline: Outline, defaults_version: int) -> None:
    """Write the manifest of a sweep."""
    rows = zip(outline.folders, outline.values, outline.replicas, strict=True)
    points = [{"folder": name, "values": values, "replicas": count} for name, values, count in rows]
    _record(folder, defaults_version=defaults_version, title=outline.title, points=points)
