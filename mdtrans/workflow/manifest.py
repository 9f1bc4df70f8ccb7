"""Deciding whether a deck continues what an output folder holds, and recording what it holds."""

import json
import re
from pathlib import Path
from typing import Any

from mdtrans.deck.plan import Plan
from mdtrans.errors import InputError
from mdtrans.storage import folder as layout
from mdtrans.storage.atomic import DRAFT, write_text
from mdtrans.version import VERSION
from mdtrans.workflow.segments import Segment

_ELSEWHERE = "Nothing was changed. Choose another folder with -o."


def _flat(value: Any, key: str = "") -> dict[str, Any]:
    if key == "stage":
        value = {stage["name"]: stage | {"number": n} for n, stage in enumerate(value, start=1)}
    if not isinstance(value, dict):
        return {key: value}
    parts = (_flat(item, f"{key}.{name}" if key else name) for name, item in value.items())
    return {name: item for part in parts for name, item in part.items()}


def identity(settings: dict[str, Any], fingerprints: dict[str, Any]) -> dict[str, Any]:
    """Return the dotted keys that decide the trajectories, with files by their content."""
    keys = _flat(settings) | fingerprints
    # The composition is in the species' counts.
    free = ("title", "replicas", "system.material", "system.composition.")
    analysis = re.compile(r"stage\..*\.enthalpies(\.\w+)?")
    return {k: v for k, v in keys.items() if not k.startswith(free) and not analysis.fullmatch(k)}


def refuse_foreign(folder: Path) -> None:
    """Refuse a folder that holds anything but a run."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder. {_ELSEWHERE}")
    if folder.is_dir() and not (folder / layout.MANIFEST).exists():
        for entry in folder.iterdir():
            if entry.name != layout.LOCK and not entry.name.endswith(DRAFT):
                raise InputError(
                    f"{folder}: holds {entry.name}, and is not the folder of a run. {_ELSEWHERE}"
                )


def check_continues(folder: Path, plan: Plan) -> dict[str, float]:
    """Refuse a plan that is not the folder's own or an extension of it.

    Return the heat fields that were found for its "auto" stages.
    """
    refuse_foreign(folder)
    old = layout.read_manifest(folder)
    if old is None:
        return {}
    if "points" in old:
        raise InputError(f"{folder}: holds a sweep, and {plan.name} has none. {_ELSEWHERE}")
    was, now = (
        identity(old["settings"], old["fingerprints"]),
        identity(plan.settings, plan.fingerprints),
    )
    last = f"stage.{plan.stages[-1].name}.duration"
    for keys in was, now:
        for key in [key for key in keys if key.startswith(f"stage.{plan.stages[-1].name}.until.")]:
            del keys[key]
    if last in was and float(was[last].split()[0]) <= float(now[last].split()[0]):
        was[last] = now[last]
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
            f"gain replicas, or a longer duration or other targets in its last stage. {_ELSEWHERE}"
        )
    return dict(old["heat_fields"])


def record_run(folder: Path, plan: Plan, segments: list[Segment], found: dict[str, float]) -> None:
    """Write the manifest and the resolved deck."""
    folder.mkdir(exist_ok=True)
    names = "name", "stage", "steps", "optional"
    manifest = {
        "format_version": layout.FORMAT_VERSION,
        "mdtrans_version": VERSION,
        "settings": plan.settings,
        "fingerprints": plan.fingerprints,
        "warnings": plan.warnings,
        "heat_fields": found,
        "segments": [{name: getattr(segment, name) for name in names} for segment in segments],
    }
    layout.write_json(folder / layout.MANIFEST, manifest)
    header = f"# The deck of this run, with every default filled in by mdtrans {VERSION}.\n"
    write_text(folder / layout.DECK, header + plan.as_toml())


def point_names(swept: list[dict[str, Any]]) -> list[str]:
    """Return each point's folder within the run's. Its values name it, so a sweep can gain more."""
    names: list[str] = []
    taken: set[str] = set()
    for values in swept:
        words = "_".join(f"{key.split('.')[-1]}-{value}" for key, value in _plain(values).items())
        name = re.sub(r"[^\w.]+", "-", words.replace("Å", "A"), flags=re.ASCII).strip("-.")[:100]
        names.append(f"{name}-{len(names) + 1}" if name.lower() in taken else name)
        taken.add(names[-1].lower())
    return names


def point_folders(folder: Path, deck: str, swept: list[dict[str, Any]]) -> list[Path]:
    """Return each point's folder, unless `folder` holds other points."""
    if not swept[0]:
        return [folder]
    names, old = point_names(swept), layout.read_manifest(folder)
    if old is not None and "points" not in old:
        raise InputError(f"{folder}: holds a single run, and {deck} is a sweep. {_ELSEWHERE}")
    for point in old["points"] if old else ():
        if point["folder"] not in names:
            raise InputError(
                f"{folder}: holds a different sweep, with the point {point['folder']}. A sweep "
                f"can gain points but not lose any. {_ELSEWHERE}"
            )
    return [folder / name for name in names]


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(values, default=lambda x: getattr(x, "__name__", str(x)))))


def record_sweep(folder: Path, title: str | None, swept: list[dict[str, Any]]) -> None:
    """Write the manifest of a sweep."""
    points = zip(point_names(swept), swept, strict=True)
    manifest = {
        "format_version": layout.FORMAT_VERSION,
        "mdtrans_version": VERSION,
        "title": title,
        "points": [{"folder": name, "values": _plain(values)} for name, values in points],
    }
    layout.write_json(folder / layout.MANIFEST, manifest)
