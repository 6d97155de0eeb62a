from lineside_tools.extension import View


class Siding(View):
    name = "siding"
    title = "Siding"
    controllers = frozenset({"path-selector"})

    def draw(self, picture, part, units):
        return {"boards": [unit.board.name for unit in units], "scene": picture.scene, "sign": "<b>Stop</b>"}


VIEW = Siding()
