def load_element(path):
    raise NotImplementedError
