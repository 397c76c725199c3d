// Real shared caches, on loopback.

import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { send } from "./client.js";
import { folderWith } from "./files.js";
import { launch, needing, reservePort } from "./programs.js";
import { eventually } from "./table.js";

function varnish(path, home, port, backend, settings) {
  const vcl = `vcl 4.1;
    backend default { .host = "127.0.0.1"; .port = "${backend}"; }
    sub vcl_backend_response { if (beresp.http.content-type ~ "text") { set beresp.do_gzip = true; } }
    ${settings}`;
  writeFileSync(join(home, "a.vcl"), vcl);
  const flags = `-F -j none -T none -a 127.0.0.1:${port} -s malloc,16m -p default_grace=0 -p default_keep=60`;
  return launch(
    path,
    [...flags.split(" "), "-n", join(home, "work"), "-f", join(home, "a.vcl")],
    /Child.*starts/,
  );
}

/** Runs nginx from the folder `home`, with this in its `http` block. */
export function launchNginx(path, home, http) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log off; ${temporary.join(" ")} ${http} }`;
  writeFileSync(join(home, "nginx.conf"), config);
  return launch(path, ["-p", home, "-e", "stderr", "-c", "nginx.conf"], /nginx\//);
}

function nginx(path, home, port, backend, settings) {
  const http = `proxy_cache_path cache keys_zone=zone:1m;
    gzip on; gzip_types text/plain; gzip_proxied any; gzip_vary on;
    server {
      listen 127.0.0.1:${port};
      location / { proxy_pass http://127.0.0.1:${backend}; proxy_http_version 1.1; proxy_set_header Host $http_host; proxy_cache zone; proxy_cache_key $http_host$request_uri; proxy_cache_revalidate on; ${settings} }
    }`;
  return launchNginx(path, home, http);
}

/**
 * Declares the same tests for each. `inFrontOf(app, settings)` starts one, and gives its address.
 * `settings` is more of nginx's `location`, or more VCL.
 */
export function onProxies(declare) {
  const folder = folderWith();
  for (const [program, run] of Object.entries({ varnishd: varnish, nginx })) {
    needing([program], (path) => {
      async function inFrontOf(app, settings = "") {
        const proxy = { port: await reservePort() };
        await run(path, mkdtempSync(join(folder, program)), proxy.port, app.port, settings);
        await eventually(() => send(proxy));
        return proxy;
      }
      declare(inFrontOf, program);
    });
  }
}
