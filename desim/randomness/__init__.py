"""The random numbers that a replication draws outside its named streams. This is internal."""

from desim.randomness.pickling import dumps as dumps
from desim.randomness.replication import held as held
from desim.randomness.replication import note as note
