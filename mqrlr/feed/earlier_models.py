"""An earlier model in the place of a new one: because it is pinned, or because it is far better."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mqrlr.core.errors import FitError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.site import Site
from mqrlr.core.trained_model import TrainedModel
from mqrlr.execution.runner import Runner
from mqrlr.feed import trial
from mqrlr.feed.given_model import suits
from mqrlr.feed.model_store import FeedModels, ModelFile, Rejection
from mqrlr.feed.plan import FeedPlan
from mqrlr.models.forecaster import Setup
from mqrlr.models.registry import FAR_BASELINE, NEAR_BASELINE
from mqrlr.spec.options import Tag
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.timing import trains_each_run
from mqrlr.training.train import restore_forecaster

#: The options that say what the data means. Others say where it is, or are settled for each site.
_MEANINGS = SiteSpec.settings().keys() - {
    *SiteSpec.tagged(Tag.PATH | Tag.PER_SITE | Tag.SHAPES_TABLE)
}
#: Stored models are keyed by them in this order, and by the rest in that of the alphabet.
_ORDER = (
    "step column unit cumulative timezone stamp where exogenous neighbour weather weather_query "
    "weather_table weather_where weather_time_column weather_stamp weather_issue_column "
    "weather_lead_column weather_delay weather_unit weather_timezone weather_source weather_models "
    "weather_url hub_height available_column limit_column unavailable_column keep_flagged "
    "date_order decimal"
)

Stored = tuple[ModelFile, TrainedModel]


@dataclass(frozen=True, eq=False)
class EarlierModels:
    plan: FeedPlan
    store: FeedModels

    def reading_key(self, site: Site) -> str:
        """What the user has said of the site and its data. A change of it is a correction."""
        meanings = self._meanings.get(site.name) or self._meanings.get(None)
        return fingerprint([self._shared_meanings, meanings, site.plant, site.coordinates])

    def pinned(self, site: Site) -> tuple[Stored | None, list[Notice]]:
        """A replay of a time before its training does without it."""
        if (file := self.store.pinned(site.name)) is None:
            return None, []
        trained, fault = self.store.load(site.name, file), "it is damaged or gone"
        if trained and file.time > self.plan.grid.time(self.plan.issue):
            return None, []
        if trained and not (fault := self._fault(site, file, trained)):
            message = f"The model of {file.time.isoformat()} is pinned, so none is trained."
            return (file, trained), [Notice.info(Code.MODEL_PINNED, message)]
        message = f"The pinned model is not used, because {fault}. Unpin it with `mqrlr models`."
        return None, [Notice.warning(Code.PIN_UNUSED, message)]

    def rejections(self, new: Mapping[Site, TrainedModel], runner: Runner) -> dict[Site, Rejection]:
        """Of the `new` models that are far worse than those in force."""
        plan, setup = self.plan, Setup(self.plan.model_options, self.plan.grid, self.plan.steps)
        old = {site: found for site, x in new.items() if (found := self._to_beat(site, x))}
        trials = [
            trial.Trial.of(site, plan.histories[site.name], plan.model, setup, new[site], trained)
            for site, (_, trained) in old.items()
        ]
        results = runner.run("Trying new models", trials, brief=True) if trials else []
        return {
            x: Rejection(old[x][0], *losses)
            for x, losses in zip(old, results, strict=True)
            if losses
        }

    def _to_beat(self, site: Site, new: TrainedModel) -> Stored | None:
        """The model that was in force before `new`, if it could go on."""
        plan = self.plan
        if plan.model in (NEAR_BASELINE, FAR_BASELINE) and trains_each_run(
            plan.train_every, plan.grid
        ):
            return None  # They would stand in anyway, and a trial costs more than they do.
        accepted = self.store.accepted(site.name, settings_key(plan))
        found = next(((file, x) for file, x in accepted if x.trained_at <= new.trained_at), None)
        return found if found and not self._fault(site, *found) else None

    def instead_of(self, site: Site, file: ModelFile) -> tuple[Stored, Notice] | None:
        """If `file` was rejected. A new feed would use it, so this degrades the run."""
        if (rejection := self.store.rejection(site.name, file)) is None:
            return None
        trained = self.store.load(site.name, rejection.instead)
        if trained is None or self._fault(site, rejection.instead, trained):
            return None
        notice = Notice.warning(Code.TRAINING_REJECTED, _why_rejected(file, rejection))
        return (rejection.instead, trained), notice

    def _fault(self, site: Site, file: ModelFile, trained: TrainedModel) -> str:
        """Why it cannot serve this run; empty if it can."""
        plan, history = self.plan, self.plan.histories[site.name]
        if not file.has_settings(settings_key(plan)):
            return "the model, its settings or the horizon have changed"
        if not file.was_read_with(self.reading_key(site)):
            return "the data is read with other options"
        if not suits(trained, site, history.capacity):
            return "the capacity or the technology has changed"
        weather = history.weather.columns if history.weather else []
        has_new_weather = plan.model.forecaster.uses_weather and {*weather} - {*trained.weather}
        has_new_vendors = {x.name for x in history.vendors} - {*trained.vendors}
        has_more = has_new_weather or (plan.model.forecaster.uses_vendors and has_new_vendors)
        if has_more or trained.exogenous != list(history.exogenous):
            return "the site has other inputs"
        if plan.steps > trained.horizon and not self._reaches(trained):
            return f"it does not reach {plan.grid.spell(plan.steps)} ahead"
        return ""

    def _reaches(self, trained: TrainedModel) -> bool:
        setup = Setup(self.plan.model_options, trained.grid, trained.horizon)
        try:
            return restore_forecaster(trained, self.plan.model, setup).reaches(self.plan.steps)
        except FitError:
            return False

    @cached_property
    def _shared_meanings(self) -> object:
        return _meanings(self.plan.dataset.options, exclude_defaults=True)

    @cached_property
    def _meanings(self) -> dict[str | None, list[object]]:
        """Of the `[[sites]]` tables, by name. Any table without one may be a site's."""
        by_name: dict[str | None, list[object]] = {}
        for entry in self.plan.options.sites:
            stated = _meanings(entry, exclude_unset=True)
            by_name.setdefault(entry.name, []).append(stated)
        return by_name


def _meanings(options: SiteSpec, **how: bool) -> dict[str, object]:
    stated = options.dump(_MEANINGS, **how)
    ordered = {key: stated[key] for key in (*_ORDER.split(), *sorted(stated)) if key in stated}
    sources = *options.power.sources, *options.weather.sources, *options.vendor.sources.values()
    specs = [source | {"path": ""} for source in sources if isinstance(source, dict)]
    return ordered | ({"files": specs} if specs else {})


def settings_key(plan: FeedPlan) -> str:
    return fingerprint([plan.model_key, plan.most_steps])


def _why_rejected(file: ModelFile, rejection: Rejection) -> str:
    return (
        f"The training of {file.time.isoformat()} says something else on its last days, and has "
        f"a pinball loss of {rejection.loss:.3g} MW against {rejection.loss_instead:.3g}. The "
        f"model of {rejection.instead.time.isoformat()} stays in force."
    )
