import express, { type Request } from "express";
import {
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  preflight,
  startSpan,
  timing,
} from "http-filters";
import { listen } from "./listen.js";
import { recordWire, servePages } from "./pages.js";

const pages = await servePages();
const policy = {
  origin: ["https://app.example.com", pages.allowed],
  credentials: true,
  exposedHeaders: ["ETag", "Request-Time"],
};
const note = { text: "Buy milk", version: 1 };
let renders = 0;

const app = express();
app.use(recordWire);
app.use(timing({ serverTiming: true }));
app.use(cookieAllowlist({ allow: ["PLAY_*"] }));
app.use(preflight(policy));
// Authentication belongs here, after the preflight responder.
app.use(cors({ ...policy, rejectDisallowed: true }));
app.use(cacheControl({ private: true, noCache: true }));

app.post("/login", (_req, res) => {
  res.cookie("PLAY_SESSION", "abc", { httpOnly: true }).cookie("tracker", "xyz").json({ ok: true });
});

app
  .route("/note")
  .all(conditional<Request>({ validators: () => ({ etag: `v${note.version}` }) }))
  .get((_req, res) => {
    const end = startSpan(res, "render");
    const body = { ...note, renders: ++renders };
    end();
    res.json(body);
  })
  .put(express.text({ type: "*/*" }), (req, res) => {
    Object.assign(note, { text: String(req.body ?? ""), version: note.version + 1 });
    res.set("ETag", `"v${note.version}"`).json(note);
  });

app.get("/broken", (_req, res) => {
  res.status(500).json({ error: "Something broke" });
});

const api = await listen(app);
const preflightFlags = "-X OPTIONS -H 'Access-Control-Request-Method: PUT'";
console.log(`Listening on ${api}. Try these; each also logs a timing line here.

# The forbidden "tracker" cookie is removed
curl -i -X POST ${api}/login
# A preflight is answered
curl -i ${preflightFlags} -H 'Origin: https://app.example.com' ${api}/note
# Another origin is denied, with the reason
curl -i -H 'Origin: https://evil.example.net' ${api}/note
# A 304 that never runs the handler
curl -i -H 'If-None-Match: "v1"' ${api}/note
# A stale write is refused with 412
curl -i -X PUT -H 'If-Match: "v0"' -d 'Buy tea' ${api}/note
# Cache headers, and "renders" counts the handler's runs
curl -i ${api}/note

To watch a browser make such calls, open ${pages.link(api)}
`);
