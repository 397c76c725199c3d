// The sharing property relies on a model of each proxy. Here the real one judges that model.

import { expect, test } from "vitest";
import {
  lifetimeOf,
  NGINX_BY_EXPIRES,
  NGINX_WITH_DEFAULT,
  VARNISH,
} from "../../support/cache-model.js";
import { send } from "../../support/client.js";
import { listen, reply } from "../../support/hosts.js";
import { onProxies } from "../../support/proxies.js";

const SETTINGS = {
  nginx: [
    [NGINX_WITH_DEFAULT, "proxy_cache_valid 200 302 404 10m;"],
    [NGINX_BY_EXPIRES, "proxy_ignore_headers Cache-Control;"],
  ],
  varnishd: [[VARNISH, ""]],
};

const POLICIES = [
  undefined,
  "public, max-age=60",
  "max-age=0, must-revalidate",
  "max-age=60, s-maxage=0",
  "private",
  "private, max-age=60",
  "no-cache",
  "no-store",
];
const DATES = [undefined, 0, 1000, Date.now() + 3_600_000];
const OTHERS = [
  {},
  { "set-cookie": "a=1" },
  { "surrogate-control": 'content="ESI/1.0"' },
  { "surrogate-control": "no-store" },
  { "x-accel-expires": "0" },
];

const responses = [200, 302, 404, 500].flatMap((status) =>
  POLICIES.flatMap((policy) =>
    DATES.flatMap((date) =>
      OTHERS.map((other) => ({
        status,
        headers: {
          ...(policy && { "cache-control": policy }),
          ...(date !== undefined && { expires: new Date(date).toUTCString() }),
          ...other,
        },
      })),
    ),
  ),
);

onProxies((inFrontOf, program) => {
  test.each(SETTINGS[program])("%s reuses just what its model does", async (reader, settings) => {
    let runs = 0;
    const app = await listen((req, res) => {
      const { status, headers } = responses[Number.parseInt(req.url.slice(1), 10) || 0];
      reply(String(++runs), headers, status)(req, res);
    });
    const proxy = await inFrontOf(app, settings);
    const disagreements = [];
    for (const [at, { status, headers }] of responses.entries()) {
      const get = async () => (await send(proxy, { path: `/${at}?a` })).body;
      const first = await get();
      const isReused = (await get()) === first;
      if (isReused !== lifetimeOf(reader, headers, status) > 0)
        disagreements.push({ status, ...headers, isReused });
    }
    expect(disagreements).toEqual([]);
  });
});
