import desim
from desim.optimizers import Integer, Parameters, select_best


def test_a_selection_by_a_measure_keeps_the_problems_sense():
    def line(streams, buffer):
        return {"made": 10 * buffer + streams["noise"].normal()}

    space = Parameters(buffer=Integer(1, 4))
    problem = desim.Problem.from_function(line, space, objective="made", costs=[1], maximize=True)
    table = desim.experiment(problem, {"buffer": [1, 4]}, replications=10)
    assert select_best(table, measure="made", delta=2).best == "buffer=4"
