const NO_STORE = /(?:^|[\s,])no-store(?:$|[\s,])/i;
const SHARED = /^(?:public|private|s-maxage=.*)$/i;

export function isNoStore(cacheControl: string | undefined): boolean {
  return cacheControl !== undefined && NO_STORE.test(cacheControl);
}

/** The same policy, closed to shared caches. */
export function privateForm(cacheControl: string): string {
  if (isNoStore(cacheControl)) return cacheControl;
  const directives = cacheControl.split(",").map((directive) => directive.trim());
  return ["private", ...directives.filter((each) => each && !SHARED.test(each))].join(", ");
}
