const NO_STORE = /(?:^|[\s,])no-store(?:$|[\s,])/i;
const SHARED = /^(?:public|private|s-maxage=.*)$/i;

export function isNoStore(cacheControl: string | undefined): boolean {
  return cacheControl !== undefined && NO_STORE.test(cacheControl);
}

/** The last answer. An app sends the same few policies over and over. */
let last = { given: "", closed: "private" };

/** The same policy, closed to shared caches. */
export function privateForm(given: string): string {
  if (given === last.given) return last.closed;
  const directives = given.split(",").map((directive) => directive.trim());
  const kept = directives.filter((each) => each && !SHARED.test(each));
  last = { given, closed: isNoStore(given) ? given : ["private", ...kept].join(", ") };
  return last.closed;
}

/** Whether what was sent is this policy, as it is or closed to shared caches. */
export function isFormOf(policy: string, sent: string | undefined): boolean {
  return sent === policy || sent === privateForm(policy);
}
