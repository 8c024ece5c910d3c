"""Each site's outages: those of today's list, or of its last sound one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mqrlr.core.availability import Outages
from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.site import Site
from mqrlr.core.text.names import list_names
from mqrlr.data.availability import NO_LIMIT
from mqrlr.data.dataset import Dataset, ReadContext, combined_hash
from mqrlr.data.outages import read_outages
from mqrlr.spec.portfolio import SiteSpec

#: An amount of so many times the capacity is in another unit.
_TOO_LARGE = 10


def with_outages(
    dataset: Dataset,
    by_site: Mapping[str, SiteSpec],
    context: ReadContext,
    read_as: Mapping[str, str],
) -> Dataset:
    """In a first run, a site fails with its list. `read_as` has sites' names in their data."""
    sharing, names = (
        defaultdict(list),
        {x.name: (x.name, read_as.get(x.name, "")) for x in dataset.sites},
    )
    for site in dataset.sites:
        if (options := by_site[site.name]).outages.sources:
            sharing[repr(options.outages), options.power.timezone, options.power.date_order].append(
                site
            )
    lists, errors = dict[str, Outages](), dict[str, MqrlrError]()
    notes, notices = list[str](), []
    for sites in sharing.values():
        try:
            outages = read_outages(by_site[sites[0].name], notes)
            _require_megawatts(outages, sites, names, context)
            lists |= {site.name: outages for site in sites}
        except MqrlrError as error:
            if not context.roster.is_running:
                errors |= {site.name: error for site in sites}
                continue
            kept = {x.name: context.outages[x.name] for x in sites if x.name in context.outages}
            lost = [site.name for site in sites if site.name not in kept]
            message = [str(error), *(["The last sound list holds."] if kept else [])]
            message += [f"The outages of {list_names(lost)} may be lost."] if lost else []
            notices.append(Notice.warning(Code.FILE_MISSING, " ".join(message)))
            lists |= kept
    if errors and len(errors) == len(dataset.sites):
        raise next(iter(errors.values()))

    def given(site: Site) -> Site:
        if site.recording is None or site.name not in lists:
            return site
        spans, plan = lists[site.name].of(*names[site.name]), site.recording.availability
        recording = replace(site.recording, availability=plan.merge(spans) if plan else spans)
        return replace(site, recording=recording)

    return replace(
        dataset,
        sites=tuple(given(site) for site in dataset.sites if site.name not in errors),
        failures={**dataset.failures, **{name: str(error) for name, error in errors.items()}},
        input_hash=combined_hash(
            filter(None, [dataset.input_hash, *(x.input_hash for x in lists.values())])
        ),
        notes=tuple(dict.fromkeys([*dataset.notes, *notes])),
        notices=(*dataset.notices, *notices),
        outages=lists,
    )


def _require_megawatts(
    outages: Outages,
    sites: Sequence[Site],
    names: Mapping[str, Sequence[str]],
    context: ReadContext,
) -> None:
    """A row that names no site need only suit the largest, and another site's is not judged."""
    sizes = [x.capacity[-1] for x in sites] + [x.capacity for x in context.roster.members.values()]
    spans = outages.all
    capacity = np.full(len(spans.starts), 0.0 if outages.groups else max(sizes))
    capacity[outages.rows_of("")] = max(sizes)
    for site in sites:
        capacity[outages.rows_of(*filter(None, names[site.name]))] = site.capacity[-1]
    for amounts in (spans.available, spans.limit, spans.lost):
        is_stated = np.isfinite(amounts) & ~np.isin(amounts, NO_LIMIT) & (capacity > 0)
        for row in np.flatnonzero(is_stated & (amounts > _TOO_LARGE * capacity))[:1]:
            raise InputError(
                f"Outages: the list has {amounts[row]:g} MW for a capacity of {capacity[row]:g} "
                "MW. If it is in kW, give --outages-unit kW."
            )
