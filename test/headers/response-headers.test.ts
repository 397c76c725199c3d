import { responseHeaders } from "http-filters";
import { table } from "../support/table.js";

const edit = (action) => ({
  handler: (_req, res) => {
    const result = action(responseHeaders(res));
    res.end(JSON.stringify(result));
  },
});
const GONE = "Max-Age=0; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT";
const refused = (body) => ({ status: 500, body, cookies: [], "x-b": undefined });

table([
  [
    "setters chain",
    edit((h) => h.set("X-A", 1).append("x-a", ["2", "3"]).set("X-B", "1").remove("x-b")),
    { "x-a": ["1", "2", "3"], "x-b": undefined },
  ],
  [
    "get and has",
    edit((h) => [
      h.set("X-A", ["1", "2"]).get("X-a"),
      h.set("X-N", 7).get("x-n"),
      h.has("x-a"),
      h.has("x-z"),
    ]),
    { body: '["1, 2","7",true,false]' },
  ],
  [
    "vary merges",
    edit((h) => h.set("Vary", "accept").vary("Accept, Origin", ["Cookie"])),
    { vary: "accept, Origin, Cookie" },
  ],
  ["vary keeps *", edit((h) => h.set("Vary", "*").vary("Origin")), { vary: "*" }],
  [
    "setCookie",
    edit((h) => h.setCookie("a", "x y;z", { maxAge: "1h", httpOnly: true, sameSite: "lax" })),
    { cookies: ["a=x%20y%3Bz; Max-Age=3600; Path=/; HttpOnly; SameSite=Lax"] },
  ],
  [
    "the same cookie is replaced, and one on another path is not",
    edit((h) => h.setCookie("a", "1").setCookie("a", "2", { path: "/x" }).setCookie("a", "3")),
    { cookies: ["a=2; Path=/x", "a=3; Path=/"] },
  ],
  [
    "discardCookie",
    edit((h) => h.setCookie("a", "1").discardCookie("a").discardCookie("__Host-b")),
    { cookies: [`a=; ${GONE}`, `__Host-b=; ${GONE}; Secure`] },
  ],
  [
    "cookies",
    edit((h) => h.setCookie("a", "x y").cookies()),
    { body: '[{"name":"a","value":"x y","path":"/"}]' },
  ],
  [
    "a text type",
    edit((h) => h.contentType("text/csv")),
    { "content-type": "text/csv; charset=utf-8" },
  ],
  ["a binary type", edit((h) => h.contentType("image/png")), { "content-type": "image/png" }],
  [
    "a type's own charset",
    edit((h) => h.contentType("text/csv;charset=latin1")),
    { "content-type": "text/csv;charset=latin1" },
  ],
  [
    "another charset",
    edit((h) => h.contentType("text/csv; charset=a", "b")),
    { "content-type": "text/csv; charset=b" },
  ],
  ["not a type", edit((h) => h.contentType("json")), refused(/not a media type/)],
  [
    "a line break in a value",
    edit((h) => h.set("X-A", "1\r\nX-B: 1")),
    refused(/Invalid character/),
  ],
  ["a missing value", edit((h) => h.append("X-B", undefined)), refused(/Invalid value/)],
  ["a bad cookie name", edit((h) => h.setCookie("a;b", "1")), refused(/name is invalid/)],
  [
    "a bad attribute",
    edit((h) => h.setCookie("a", "1", { httponly: true })),
    refused(/Did you mean "httpOnly"/),
  ],
]);
