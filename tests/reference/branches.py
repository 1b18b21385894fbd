"""A record of the format's branches that the latest call of `decode` took."""

taken = set()


def took(branch, condition=True):
    if condition:
        taken.add(branch)
