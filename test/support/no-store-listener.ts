import { beforeHeaders } from "http-filters";

const POLICY = /cache-control$|^(surrogate-control|edge-control|x-accel-expires|expires|pragma)$/;

/** What apps use in place of `final` if they copied it from the manual of version 0.3. */
export function noStoreListener(req, res, next) {
  if (req.headers.authorization) {
    beforeHeaders(res, (headers) => {
      for (const name of res.getHeaderNames()) if (POLICY.test(name)) headers.remove(name);
      headers.set("Cache-Control", "no-store");
      if (res.statusCode !== 304 && res.statusCode !== 206) return;
      headers.set("CDN-Cache-Control", "no-store").set("Surrogate-Control", "no-store");
      headers.set("Edge-Control", "no-store").set("X-Accel-Expires", "0");
    });
  }
  next();
}
