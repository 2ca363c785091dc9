class Ridge:
    active = False

    def bend(self, model, step):
        return step

    def cut(self, *a):
        return False

    def moved(self, *a):
        pass
