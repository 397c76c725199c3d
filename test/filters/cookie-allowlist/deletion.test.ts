import { cookieAllowlist } from "http-filters";
import { reply } from "../../support/hosts.js";
import { table } from "../../support/table.js";

const DOMAIN = { domain: "example.com" };
const GONE = "sid=; Path=/; Max-Age=0";
const FORCED = `${GONE}; Domain=example.com`;
const sending = (lines, options) => ({
  use: cookieAllowlist({ allow: "sid", attributes: DOMAIN, ...options }),
  handler: reply("", { "Set-Cookie": lines }),
});
const withdrawn = { allow: () => false, allowDeletion: true };

table([
  ["a forced domain", sending([GONE]), { cookies: [GONE, FORCED] }],
  [
    "a forced path",
    sending([GONE], { attributes: { path: "/app" } }),
    { cookies: [GONE, "sid=; Max-Age=0; Path=/app"] },
  ],
  [
    "a forced partition",
    sending([GONE], { attributes: { partitioned: true } }),
    { cookies: [GONE, `${GONE}; Partitioned; Secure`] },
  ],
  [
    "both lines get the forced flags, or a browser would refuse one",
    sending([GONE], { attributes: { ...DOMAIN, sameSite: "none", httpOnly: true } }),
    { cookies: [GONE, FORCED].map((line) => `${line}; HttpOnly; SameSite=None; Secure`) },
  ],
  [
    "both lines get the flags that the name's prefix requires",
    sending([`__Secure-${GONE}`], { allow: "__Secure-sid" }),
    { cookies: [GONE, FORCED].map((line) => `__Secure-${line}; Secure`) },
  ],
  [
    "attributes from a function",
    sending([GONE], { attributes: () => DOMAIN }),
    { cookies: [GONE, FORCED] },
  ],
  [
    "attributes that leave the key alone need one line",
    sending([GONE], { attributes: { secure: true } }),
    { cookies: [`${GONE}; Secure`] },
  ],
  [
    "another spelling of the forced domain needs one line",
    sending([`${GONE}; Domain=.Example.com`]),
    { cookies: [FORCED] },
  ],
  [
    "a cookie that is set after its deletion stays",
    sending([GONE, "sid=1; Path=/"]),
    { cookies: [GONE, FORCED, "sid=1; Path=/; Domain=example.com"] },
  ],
  [
    "a cookie that is deleted after it was set goes",
    sending(["sid=1; Path=/", "sid=; Max-Age=0"]),
    {
      cookies: [
        "sid=1; Path=/; Domain=example.com",
        "sid=; Max-Age=0",
        "sid=; Max-Age=0; Domain=example.com",
      ],
    },
  ],
  [
    "the deletion of another domain's cookie spares the new one",
    sending(["sid=1; Path=/", `${GONE}; Domain=www.example.com`]),
    { cookies: ["sid=1; Path=/; Domain=example.com", `${GONE}; Domain=www.example.com`] },
  ],
  [
    "a deletion written for the forced domain spares the new cookie",
    sending(["sid=1; Path=/", FORCED]),
    { cookies: ["sid=1; Path=/; Domain=example.com"] },
  ],
  [
    "another party's cookie is deleted as it was written",
    sending(["_ga=; Max-Age=0; Domain=.other.com"], { allowDeletion: true }),
    { cookies: ["_ga=; Max-Age=0; Domain=.other.com"] },
  ],
  [
    "a cookie that a function no longer allows is deleted in both places",
    sending([GONE], withdrawn),
    { cookies: [GONE, FORCED] },
  ],
]);
