from uuid import uuid4


class RandomIds:
    def new(self) -> str:
        return uuid4().hex
