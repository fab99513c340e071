"""The closing check: do the limits hold, and is the answer better than the start?"""
