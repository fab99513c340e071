"""Groups and their skills, from who answered what."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.models.callcenter.duty import codes, mostly_named
from desim.models.callcenter.records import Records
from desim.models.callcenter.system import AgentGroup
from desim.types import Array

_STRAY = 0.03  # Of an agent's fair share of a type. So few calls are transfers, not a skill.
_CHANCE_CALLS = 8.0  # With a fair share below this, taking none of a type may be chance.
_SLIGHT = 0.005  # Of all calls. Groups whose skills differ by less are not worth keeping apart.
_MOST_GROUPS = 20  # A search's time grows with the groups.
_LONGEST_NAME = 30


@dataclass(eq=False)
class _Team:
    """Agents, with their calls of each type, and their fair share: what the hours' mix gives."""

    members: list[str]
    calls: Array
    fair: Array
    skills: Array

    def take_in(self, other: _Team) -> None:
        self.members += other.members
        self.calls = self.calls + other.calls
        self.fair = self.fair + other.fair
        self.skills = self.skills | other.skills


def fit_groups(records: Records, types: Sequence[str]) -> list[AgentGroup]:
    """The log's own groups if it names them, or else agents with like skills; or else one group."""
    answered = records[records.answered > 0]
    if records.is_log and mostly_named(answered, answered.group):
        teams = _teams(answered, answered.group, types)
        if len(teams) <= _MOST_GROUPS:
            return [AgentGroup(team.members[0], _skills(team, teams, types)) for team in teams]
    if not (records.is_log and mostly_named(answered, answered.agent)):
        return [AgentGroup("agents", list(types))]
    teams = _teams(answered, answered.agent, types)
    tolerance = max(_CHANCE_CALLS, _SLIGHT * answered.day.size)
    while len(teams := _merged(teams, tolerance)) > _MOST_GROUPS:
        tolerance *= 2
    if len(teams) == 1:
        return [AgentGroup("agents", list(types))]
    groups: list[AgentGroup] = []
    for number, team in enumerate(teams, 1):
        skills = _skills(team, teams, types)
        name = _name(skills, types)
        if len(name) > _LONGEST_NAME or name in (group.name for group in groups):
            name = f"group {number}"
        groups.append(AgentGroup(name, skills, members=sorted(team.members)))
    return groups


def groups_of_calls(records: Records, groups: Sequence[AgentGroup]) -> Array:
    """The position of the group that answered each call, or −1 if that is not known.

    It is the group that the row names, or that lists the agent. Any other agent is in the group
    with the fewest skills among those that cover the agent's calls best.
    """
    if len(groups) == 1:
        return np.where(records.answered > 0, 0, -1)
    by_name = {group.name: g for g, group in enumerate(groups)}
    by_agent = {agent: g for g, group in enumerate(groups) for agent in group.members}
    taken: dict[str, Counter[str]] = {}
    for (agent, name), count in Counter(zip(records.agent, records.type, strict=True)).items():
        taken.setdefault(agent, Counter())[name] = count
    for agent in taken.keys() - by_agent.keys() - {""}:
        calls = taken[agent]
        covered = np.array([sum(calls[name] for name in group.skills) for group in groups])
        able = np.flatnonzero(covered >= (1 - _STRAY) * covered.max()).tolist()
        by_agent[agent] = min(able, key=lambda g: len(groups[g].skills))
    rows = zip(records.group, records.agent, strict=True)
    found = np.array([by_name.get(group, by_agent.get(agent, -1)) for group, agent in rows], int)
    return np.where(records.answered > 0, found, -1)


def kinds_of_calls(records: Records, types: Sequence[str]) -> Array:
    """The position of each row's type, or −1 if it is none of these."""
    position = {name: k for k, name in enumerate(types)}
    return np.array([position.get(name, -1) for name in records.type], np.int64)


def _teams(answered: Records, names: Array, types: Sequence[str]) -> list[_Team]:
    """A team for each name, the busiest first."""
    from scipy.sparse import coo_array

    answered, names = answered[names != ""], names[names != ""]
    who, kind = codes(names), kinds_of_calls(answered, types)
    hour = np.unique(24 * answered.day + answered.minute // 60, return_inverse=True)[1]
    ones = np.ones(who.size)
    calls = coo_array((ones, (who, kind)), shape=(who.max() + 1, len(types))).toarray()
    mix = coo_array((ones, (hour, kind)), shape=(hour.max() + 1, len(types))).toarray()
    fair = coo_array((ones, (who, hour))).tocsr() @ (mix / mix.sum(axis=1, keepdims=True))
    teams = [
        _Team([name], calls[i], fair[i], calls[i] > _STRAY * fair[i])
        for i, name in enumerate(dict.fromkeys(names))
    ]
    return sorted(teams, key=lambda team: -team.calls.sum())


def _merged(teams: list[_Team], tolerance: float) -> list[_Team]:
    """Each team joins a busier one, if the skills that either gains are worth that few calls."""
    kept: list[_Team] = []
    for team in teams:
        gained = [
            team.fair[other.skills & ~team.skills].sum()
            + other.fair[team.skills & ~other.skills].sum()
            for other in kept
        ]
        if kept and min(gained) < tolerance:
            kept[int(np.argmin(gained))].take_in(team)
        else:
            kept.append(team)
    return kept if len(kept) == len(teams) else _merged(kept, tolerance)


def _skills(team: _Team, teams: list[_Team], types: Sequence[str]) -> list[str]:
    """A type that nobody is seen to answer goes to everybody."""
    orphans = ~np.any([each.skills for each in teams], axis=0)
    return [name for name, able in zip(types, team.skills | orphans, strict=True) if able]


def _name(skills: list[str], types: Sequence[str]) -> str:
    lacking = [name for name in types if name not in skills]
    if not lacking:
        return "all types"
    if len(lacking) < len(skills) - 1:
        return "all but " + " + ".join(lacking)
    return " + ".join(skills)
