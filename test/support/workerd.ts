import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

/**
 * Bundles the host table's app into `folder`, which holds `a.txt`. Gives `[program, args, port]`.
 */
export async function workerdCommand(path, folder, port) {
  await build({
    entryPoints: ["test/external/runtimes/worker.js"],
    outfile: join(folder, "worker.js"),
    bundle: true,
    format: "esm",
    platform: "node",
    external: ["cloudflare:node"],
    // Express is CommonJS, and requires Node's modules.
    banner: {
      js: 'const require = process.getBuiltinModule("module").createRequire("/bundle/worker.js");',
    },
  });
  // `internet` is what a worker may reach: here, nothing.
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "internet", network = (allow = [])),
        (name = "app", worker = (
          compatibilityDate = "2026-07-01",
          compatibilityFlags = ["nodejs_compat"],
          modules = [
            (name = "worker.js", esModule = embed "worker.js"),
            (name = "a.txt", text = embed "a.txt"),
          ],
        )),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "app")],
    );`;
  writeFileSync(join(folder, "config.capnp"), config);
  return [path, ["serve", join(folder, "config.capnp")], port];
}
