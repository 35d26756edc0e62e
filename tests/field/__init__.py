"""Models as people in five fields write them, each with an answer that shares no code with rarefit.

An answer is that of the chain as written, so a time step adds no error.
"""

from . import chemistry, climate, insurance, queues, structures

FIELDS = {
    "Climate and physics": climate.PROBLEMS,
    "Structures": structures.PROBLEMS,
    "Queues and dependability": queues.PROBLEMS,
    "Chemistry": chemistry.PROBLEMS,
    "Insurance and credit": insurance.PROBLEMS,
}
PROBLEMS = {make.__name__: make for problems in FIELDS.values() for make in problems}
