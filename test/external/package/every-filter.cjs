// An app with every filter, and the answers that it gives. Each loader and bundler is handed this.

const { once } = require("node:events");
const http = require("node:http");
const { Transform } = require("node:stream");

const ORIGIN = "https://app.example.com";
const HEADERS = [
  ...["vary", "etag", "cache-control", "set-cookie", "cache-status", "content-range"],
  ...["access-control-allow-origin", "access-control-allow-methods", "x-late"],
];

const upperCase = () =>
  new Transform({ transform: (chunk, _encoding, done) => done(null, String(chunk).toUpperCase()) });

function createApp(lib) {
  const version = () => ({ etag: "v2" });
  const source = {
    size: 5,
    async *open(start, end) {
      yield "hello".slice(start, end + 1);
    },
  };
  const policy = { origin: [ORIGIN, "https://*.example.org"], credentials: true };
  const stack = lib.filters(
    lib.timing({ log: false, serverTiming: true }),
    lib.cookieAllowlist({ allow: "ok" }),
    lib.preflight(policy),
    lib.cors(policy),
    lib.cacheControl({ public: true, maxAge: 60 }),
    lib.ranges(),
    lib.conditional(),
    lib.when(
      "/early",
      lib.conditional({ validators: () => ({ ...version(), headers: { Vary: "Cookie" } }) }),
    ),
    lib.when("/cached", lib.contentCache({ validators: version, store: lib.memoryStore() })),
    lib.when(
      "/loud",
      lib.filter(async (_req, next) => (await next()).pipeThrough(upperCase())),
    ),
  );
  return (req, res) =>
    stack(req, res, () => {
      const headers = lib.responseHeaders(res).vary("Cookie");
      lib.beforeHeaders(res, (late) => late.set("X-Late", "1"));
      lib.startSpan(res, "db")();
      if (req.url === "/tagged") headers.set("ETag", '"v1"');
      if (req.url === "/login") headers.setCookie("ok", "1").setCookie("bad", "1");
      if (req.url === "/source") lib.sendRanges(req, res, source);
      else res.end("hello");
    });
}

const REQUESTS = {
  plain: ["/"],
  preflight: ["/", { "access-control-request-method": "PUT" }, "OPTIONS"],
  login: ["/login"],
  tagged: ["/tagged"],
  unchanged: ["/tagged", { "if-none-match": '"v1"' }],
  resumed: ["/tagged", { range: "bytes=3-", "if-range": '"v1"' }],
  early: ["/early", { "if-none-match": '"v2"' }],
  stale: ["/early", { "if-match": '"v1"' }, "PUT"],
  miss: ["/cached"],
  hit: ["/cached"],
  loud: ["/loud"],
  source: ["/source", { range: "bytes=1-2" }],
};

exports.answers = async (lib) => {
  const server = http.createServer(createApp(lib)).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  const answers = {};
  for (const [name, [path, more, method]] of Object.entries(REQUESTS)) {
    const headers = { origin: ORIGIN, ...more };
    const target = { ...server.address(), host: "127.0.0.1", agent: false };
    const [res] = await once(http.request({ ...target, path, method, headers }).end(), "response");
    let body = "";
    for await (const chunk of res) body += chunk;
    const shown = Object.entries(res.headers).filter(([header]) => HEADERS.includes(header));
    const spans = res.headers["server-timing"].replace(/;dur=[\d.]+/g, "");
    answers[name] = { status: res.statusCode, body, spans, ...Object.fromEntries(shown) };
  }
  server.close();
  return answers;
};
