"""Builds settings from a profile's defaults, a TOML file and single changes."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import msgspec

from rtmon.errors import UsageError, unknown
from rtmon.settings.alarms import SECTIONS, AlarmSettings, DelaySettings, PrioritySettings
from rtmon.settings.clustering import ClusteringSettings
from rtmon.settings.families import FamilySettings
from rtmon.settings.filter import FilterSettings
from rtmon.settings.ischemia import IschemiaSettings
from rtmon.settings.monitor import QrsSettings, SignalSettings
from rtmon.settings.pacing import PacingSettings
from rtmon.settings.section import TIME_SCALES, Profile
from rtmon.settings.st import StSettings
from rtmon.settings.twa import TwaSettings
from rtmon.settings.uhf import UhfSettings
from rtmon.settings.waves import WaveSettings

FORMAT_VERSION = 1
_KINDS = {
    "`float | null`": "a number",
    "`float`": "a number",
    "`int`": "a whole number",
    "`bool`": "true or false",
    "`str | null`": "text",
    "`str`": "text",
}


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """All settings. Make them with `Settings.load`."""

    profile: Profile
    signal: SignalSettings
    filter: FilterSettings
    qrs: QrsSettings
    pacing: PacingSettings
    uhf: UhfSettings
    families: FamilySettings
    clustering: ClusteringSettings
    waves: WaveSettings
    twa: TwaSettings
    st: StSettings
    ischemia: IschemiaSettings
    alarms: AlarmSettings
    priority: PrioritySettings
    delay: DelaySettings

    @classmethod
    def load(cls, changes: Mapping[str, Any] | None = None, *, file: str | PathLike[str] | None = None) -> "Settings":
        """The profile's defaults, then the file, then the changes, whose keys are dotted or nested."""
        values = (_read(Path(file)) if file is not None else {}) | checked(changes or {})
        profile = values.pop("profile", "adult")
        tables = {name: dict(table) for name, table in _defaults(profile).items()}
        for key, value in values.items():
            section, name = key.split(".")
            tables[section][name] = value
        return cls(profile=profile, **{name: _section(name, table) for name, table in tables.items()})

    def with_alarms(self, changes: Mapping[str, Any]) -> "Settings":
        """These settings with other limits, priorities or delays, which are all that may change during a run."""
        for key in checked(changes):
            if key.partition(".")[0] not in SECTIONS:
                raise UsageError(f"the setting {key} cannot change during a run: start again with it")
        return Settings.load(dict(_flattened(self.to_dict())) | checked(changes))

    def changes_to(self, other: "Settings") -> dict[str, Any]:
        """The values in which the other differs, by dotted key."""
        own = dict(_flattened(self.to_dict()))
        return {key: value for key, value in _flattened(other.to_dict()) if value != own.get(key)}

    def same_but_for_alarms(self, other: "Settings") -> bool:
        return all(
            getattr(self, name) == getattr(other, name) for name in self.__struct_fields__ if name not in SECTIONS
        )

    @property
    def time_scale(self) -> float:
        """How long each physiological time is, beside an adult's."""
        return TIME_SCALES[self.profile]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, from which `load` makes the same settings."""
        return {"version": FORMAT_VERSION, **msgspec.json.decode(msgspec.json.encode(self))}


def parse_change(text: str) -> tuple[str, Any]:
    """The key and value of `--set KEY=VALUE`. The value is TOML, or else bare text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"the setting {text!r} has no value: write KEY=VALUE, as in alarms.tachycardia_bpm=130")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


@cache
def _sections() -> dict[str, Any]:
    return {field.name: field.type for field in msgspec.structs.fields(Settings) if field.name != "profile"}


@cache
def _fields() -> dict[str, msgspec.structs.FieldInfo]:
    return {f"{name}.{f.name}": f for name, section in _sections().items() for f in msgspec.structs.fields(section)}


@cache
def _defaults(profile: str) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {name: {} for name in _sections()}
    for key, field in _fields().items():
        for meta in getattr(field.type, "__metadata__", ()):
            if power := (meta.extra or {}).get("scale_power"):
                tables[key.partition(".")[0]][field.name] = float(
                    f"{field.default * TIME_SCALES[profile] ** power:.3g}"
                )
    return tables


def _section(name: str, table: dict[str, Any]) -> Any:
    try:
        return _sections()[name](**table)
    except ValueError as error:
        raise UsageError(f"in the settings of {name}, {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read the settings file {path}: {error.strerror}; check the path") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not valid TOML in UTF-8: {error}; mend it there") from None


def _read(path: Path) -> dict[str, Any]:
    content = read_toml(path)
    try:
        return checked(content)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def checked(changes: Mapping[str, Any], also: Iterable[str] = ()) -> dict[str, Any]:
    """The values by dotted key. `also` are other names that a wrong one may have meant."""
    if not isinstance(changes, Mapping):
        raise UsageError(f"settings cannot be {changes!r}: give a dictionary such as {{'profile': 'child'}}")
    values = dict(_flattened(changes))
    if (version := values.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise UsageError(f"settings of version {version!r} are not known to this release: upgrade rtmon")
    for key in values:
        if key != "profile" and key not in _fields():
            raise unknown("setting", key, ["profile", *also, *_fields()])
    return {key: _converted(key, value) for key, value in values.items()}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and f"{prefix}{key}" not in _fields():
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _converted(key: str, value: Any) -> Any:
    kind = Profile if key == "profile" else _fields()[key].type
    try:
        return msgspec.convert(value.item() if hasattr(value, "item") else value, kind)
    except msgspec.ValidationError as error:
        choices = [str(choice) for choice in get_args(kind) if isinstance(choice, str | int)]
        cure = f"choose from {', '.join(choices)}" if choices else plain(str(error))
        raise UsageError(f"the setting {key} cannot be {value!r}: {cure}") from None


def plain(complaint: str) -> str:
    """msgspec's complaint in a user's words."""
    for kind, words in _KINDS.items():
        complaint = complaint.replace(kind, words)
    return complaint.replace("Expected", "give").replace(", got", ", not")
