import connect from "connect";
import {
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  filters,
  responseHeaders,
  timing,
} from "http-filters";
import { listen } from "./listen.js";

const app = connect();
app.use(
  filters(
    timing(),
    cookieAllowlist({ allow: ["PLAY_*"] }),
    cors({ origin: process.env.CORS_ORIGINS ?? "https://app.example.com" }),
    cacheControl({ public: true, maxAge: "5m" }),
    conditional(),
  ),
);
app.use((_req, res) => {
  responseHeaders(res).contentType("text/plain").setCookie("tracker", "xyz");
  res.end("Hello from Connect\n");
});

console.log(`curl -i -H 'Origin: https://app.example.com' ${await listen(app)}/`);
