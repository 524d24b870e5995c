# docs/how-to/contribute.md explains a kind's keys.
parts: [skeleton]
example: [notes]
asks: [http_api, services]
