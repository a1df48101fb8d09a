import numpy as np


class Mine:
    def __init__(self, c=0.45):
        self.c = c

    def act(self, state):
        # state.phi is (episodes, N). Return a direction; sync-gym scales it to the budget.
        return -np.sin(state.phi) + self.c * np.sin(2 * state.phi)
