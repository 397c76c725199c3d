// Who may reuse one response for longer than they should. Each judge gives a list of faults.

import {
  lifetimeOf,
  NGINX_BY_EXPIRES,
  OWN_HEADER_ONLY,
  READERS,
} from "../../support/cache-model.js";
import { mayOutliveBare, policiesOf } from "./intent.js";

const secondsFor = (reader, { headers, status }) =>
  Math.max(0, lifetimeOf(reader, headers, status));

/** The same app with no filters. Only a lifetime that the user gave may outlast its response. */
export function gainsOverBare(plan, request, ours, bare) {
  return READERS.filter(
    (reader) =>
      secondsFor(reader, ours) > secondsFor(reader, bare) &&
      !mayOutliveBare(plan, request, reader === OWN_HEADER_ONLY),
  ).map((reader) => `${reader} keeps it longer than the bare app's`);
}

/** Whether a `Cache-Control` is the bare app's, apart from the `private` that its cookie brings. */
function isHandlers(sent, { "cache-control": own, "set-cookie": cookie }) {
  return sent === own || (cookie !== undefined && sent === own?.replace("public", "private"));
}

/** The same policies, written by hand. */
export function gainsOverHand(ours, byHand, bare) {
  function limitFor(reader) {
    // Our `Expires` tells an old cache what `Cache-Control` tells any other shared one.
    const { "cache-control": policy, expires } = byHand.headers;
    const meant = lifetimeOf("proxy", { "cache-control": policy ?? "no-cache", expires });
    const limit = Math.max(secondsFor(reader, byHand), reader === NGINX_BY_EXPIRES ? meant : 0);
    // Some responses, such as errors, get no lifetime from us. A cache that may keep one by hand
    // then uses its own default, as it does for the bare app.
    const sent = ours.headers["cache-control"];
    const isHeldBack = !/max-?age=[1-9]/.test(sent) || isHandlers(sent, bare.headers);
    return limit > 0 && isHeldBack ? Math.max(limit, secondsFor(reader, bare)) : limit;
  }
  return READERS.filter((reader) => secondsFor(reader, ours) > limitFor(reader)).map(
    (reader) => `${reader} keeps it longer than one written by hand`,
  );
}

/** What the README promises of a response that has a policy, whoever set its headers. */
export function brokenPromises(plan, request, ours) {
  const { status, headers } = ours;
  const policies = policiesOf(plan, request, status);
  if (policies.length === 0) return [];
  const listing = policies.filter(({ statuses }) => statuses?.includes(status));
  const errorLimit = Math.max(600, ...listing.map(({ maxAge }) => maxAge));
  // Without its own header, that reader stores every 200, with any policy.
  const shared = READERS.filter(
    (reader) =>
      reader !== "browser" && (reader !== OWN_HEADER_ONLY || "x-accel-expires" in headers),
  );
  return [
    ...(headers["set-cookie"] ? shared : [])
      .filter((reader) => secondsFor(reader, ours) > 0)
      .map((reader) => `${reader} shares a cookie`),
    ...(status >= 400 ? READERS : [])
      .filter((reader) => secondsFor(reader, ours) > errorLimit)
      .map((reader) => `${reader} keeps an error for over ten minutes`),
  ];
}
