"""The stages of one of a study's tasks, each with its folder and its fingerprint."""

from typing import Any

from spillover.learners.loading import learners_of
from spillover.pipeline.stages import BY_NAME, INPUTS, stages_of
from spillover.study.settings import Data
from spillover.study.tasks import OutcomeTask
from spillover.workflow.plan.libraries import loading_libraries
from spillover.workflow.plan.stage import PlannedStage, plan_stage


def placeless(data: Data) -> Data:
    """It matters what the file holds, not where it is."""
    return data.model_copy(update=dict.fromkeys(("path", "sha256", "source")))


class TaskPlan:
    """`stages` holds those that the task uses, by name. `sources` are those that read files."""

    def __init__(self, task: OutcomeTask, sources: list[PlannedStage]) -> None:
        self.task, self.study = task, task.study.with_links_at(None)
        self.stages: dict[str, PlannedStage] = {}
        for stage in stages_of(study := self.study):
            settings = stage.settings_for(task)
            after: list[PlannedStage | str] = [self.stages[name] for name in stage.after]
            if "exposures" in stage.inputs:
                settings["exposure"] = study.exposure
            if "records" in stage.inputs:
                after += sources
                settings |= {"data": placeless(study.data), "sampling": study.sample}
                settings |= {
                    "period": task.period,
                    "rollout": study.design if study.rolls_out else None,
                }
            if key := stage.learns[1]:
                settings["libraries"] = loading_libraries(key, learners_of(study)[key])
            self.stages[stage.name] = plan_stage(stage.name, sources[0].out, after, **settings)

    def inputs(self, name: str, **wildcards: str) -> dict[str, list[str]]:
        """The files that a stage takes from earlier ones."""
        found = {}
        for each in filter(INPUTS.__contains__, BY_NAME[name].inputs):
            earlier, file = INPUTS[each]
            files = [file] if file else BY_NAME[earlier].files
            found[each] = [self.stages[earlier] / own.format(**wildcards) for own in files]
        return found

    @property
    def outline(self) -> dict[str, Any]:
        """What `compute_effects` needs to tell this task's files from the others'."""
        task, folders = self.task, {name: s.folder.name for name, s in self.stages.items()}
        names = {
            "outcome": task.outcome,
            "of_denominator": task.of_denominator,
            "without": task.without,
            "period": task.period,
            "of_response": task.of_response,
        }
        return {"names": names, "folders": folders}

    def results(self) -> list[str]:
        """Every file that the effects are computed from."""
        crossfit, size, found = self.study.crossfit, self.study.workflow.repeats_per_job, []
        for name, planned in self.stages.items():
            stage, places = BY_NAME[name], [dict[str, object]()]
            if stage.per != "task":
                places = [
                    {"fold": fold, "batch": batch}
                    for fold in range(crossfit.folds if stage.per == "fold" else 0)
                    for batch in planned.batches(f"fold-{fold}", crossfit.repeats, size)
                ]
            found += [planned / file.format(**at) for at in places for file in stage.files]
        return found
