/** Browsers trim only spaces and tabs, where `String.trim` takes more. */
export function trimBlanks(text: string): string {
  // The look-behind keeps the time linear in the length of the text.
  return text === text.trim() ? text : text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "");
}

/** The name that a browser reads from a `Set-Cookie` line (RFC 6265bis), or `""` for none. */
export function cookieName(line: string): string {
  const equals = line.indexOf("=");
  const semicolon = line.indexOf(";");
  if (equals === -1 || (semicolon !== -1 && semicolon < equals)) return "";
  return trimBlanks(line.slice(0, equals));
}

/** What a name's prefix demands. Browsers reject a cookie that falls short. */
export function prefixDemands(name: string): Record<"secure" | "httpOnly" | "hostOnly", boolean> {
  return {
    secure: /^__(secure|host|http)-/i.test(name),
    httpOnly: /^__(host-)?http-/i.test(name),
    hostOnly: /^__host-/i.test(name),
  };
}
