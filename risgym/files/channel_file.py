def load_channels(path):
    raise NotImplementedError


def make_channels(path):
    raise NotImplementedError
