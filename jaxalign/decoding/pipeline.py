"""The public `Pipeline`: a value that a study compares, and that can be fitted by itself."""

from typing import Any, Unpack

from jaxalign.config.given_pipeline import GivenPipeline
from jaxalign.config.pipeline_keywords import PipelineKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.config.typed import AnyMethod, TypedPipeline
from jaxalign.decoding.decoder import Decoder
from jaxalign.decoding.fitting import train_decoder
from jaxalign.errors import InputError


class Pipeline(GivenPipeline):
    """A model under an alignment, with settings of its own.

    It is a value: fitting it changes nothing in it.
    In `run_study(pipelines=...)`, each setting that it leaves open is the study's.

    Attributes:
        settings: Those that it was given, by name.
        label: What tables call it, or None for the names of its model and alignment.

    Examples:
        >>> import jaxalign
        >>> tuned = jaxalign.Pipeline("csp-lda", "shrunk", search={"align.shrinkage": [0.05, 0.5]}, label="tuned")
        >>> plain = jaxalign.Pipeline("csp-lda(filters=4)", "euclidean")
        >>> trials = jaxalign.load("simulated", subjects="1-3", channels="C3,Cz,C4,CP3,CP4")
        >>> jaxalign.run_study(trials, pipelines=[tuned, plain], progress=False)["pipeline"].unique().tolist()
        ['tuned', 'csp-lda(filters=4) euclidean']
        >>> decoder = plain.fit(trials[trials.subject != "3"], progress=False)
        >>> len(decoder.predict(trials[trials.subject == "3"]))
        96
    """

    @takes_settings(PipelineKeywords, without=("model", "align"), epochs=None)
    def __init__(
        self,
        model: AnyMethod | None = None,
        align: AnyMethod | dict[str, AnyMethod] | None = None,
        *,
        label: str | None = None,
        **settings: Unpack[TypedPipeline],
    ) -> None:
        """Check and keep the settings.

        Args:
            model: One value of `model`, such as `"eegnet(f1=16)"` or your own. The default is the study's, or `eegnet`.
            align: One value of `align`, such as `"euclidean+adabn"` or your own. The default is the study's, or
                `euclidean`, or `barycentre` for many channels.
            label: What tables call it.
            **settings: The settings of `run_study` that belong to one pipeline.

        Raises:
            InputError: For a setting that is unknown, or that belongs to the whole study.
        """
        super().__init__({"model": model, "align": align, **settings}, label)

    def __repr__(self) -> str:
        return f"<Pipeline {self}>"

    def fit(self, data: Any, **settings: Any) -> Decoder:
        """Train it on all subjects of the data. A search chooses on inner folds of those.

        Args:
            data: Anything that `jaxalign.load` takes.
            **settings: The other arguments of `train_decoder`, such as `subjects`, `out` and `progress`.

        Returns:
            A `Decoder`, whose `predict` decodes new subjects, and whose `methods` tell what a search chose.

        Raises:
            InputError: As `train_decoder` does.
        """
        twice = [name for name in settings if name in self.settings]
        if twice:
            raise InputError(f"this pipeline sets {twice[0]} itself; make another pipeline for another value.")
        return train_decoder(data, pipelines=[self], **settings)
