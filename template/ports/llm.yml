requires: {llm: [httpx2>=2.10]}
secrets: [LLM_BASE_URL, LLM_API_KEY, LLM_CHAT_MODEL, LLM_EMBEDDING_MODEL]
fills: [credentialed]
files: |
  src/core/ports/llm.py
  src/adapters/openai_compatible.py
  tests/fakes/fake_llm.py.jinja
  tests/test_llm.py.jinja       -  contract
  tests/test_fake_llm.py.jinja  -  fake
errors:
  LLMError: The model gave no usable answer.
settings: {llm_base_url: "", llm_api_key: "", llm_chat_model: "", llm_embedding_model: ""}
imports: [from .core.ports.llm import LLM]
wiring:
  name: llm
  type: LLM
  extra: llm
  load: from .adapters.openai_compatible import OpenAICompatibleLLM
  build: |
    llm = OpenAICompatibleLLM(
        base_url=self.settings.required("llm_base_url"),
        api_key=self.settings.required("llm_api_key"),
        chat_model=self.settings.required("llm_chat_model"),
        embedding_model=self.settings.required("llm_embedding_model"),
    )
    self._opened.push_async_callback(llm.close)
    return llm
fake: {module: fake_llm, type: FakeLLM, fixture: llm}
