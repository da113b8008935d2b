"""How a multiplexer is simulated: as a queue, with the sizes of its voice packets collected too."""

import numpy as np

from busyhour.model.metrics import Key
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Multiplexer
from busyhour.simulation.multiplexer.rare.estimators import ESTIMATORS
from busyhour.simulation.queue.collector import QueueCollector
from busyhour.simulation.queue.events import CallMaker, Calls, Log
from busyhour.simulation.queue.spec import QUEUE
from busyhour.simulation.spec import Spec
from busyhour.simulation.statistic import Quantile, Statistic, mean
from busyhour.simulation.tally import Tallies, Tally


class MultiplexerCollector(QueueCollector):
    def __init__(self, system: Multiplexer) -> None:
        super().__init__(system)
        self.byte_time = system.byte_time
        self.is_voice = np.array([isinstance(stream, VoiceStream) for stream in system.streams])

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        super().collect(tally, calls, log)
        if self.system.thresholds:
            services = log.services.compress(self.is_voice[log.start_streams])
            tally.add("voice bytes", [services.sum() * self.base.tick / self.byte_time])
            tally.add("voice packets", [len(services)])

    def statistic(self, tallies: Tallies, key: Key) -> Statistic | Quantile:
        if key.metric == "mean_voice_bytes":
            return mean(tallies.whole("voice bytes"), tallies.whole("voice packets"))
        return super().statistic(tallies, key)


MULTIPLEXER = Spec(CallMaker, MultiplexerCollector, QUEUE.paths, QUEUE.simpy, QUEUE.compiled, ESTIMATORS)
