/** Browsers trim only spaces and tabs, where `String.trim` takes more. */
export function trimBlanks(text: string, from = 0, to = text.length): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** The name that a browser reads from a `Set-Cookie` line (RFC 6265bis), or `""` for none. */
export function cookieName(line: string): string {
  const equals = line.indexOf("=");
  const semicolon = line.indexOf(";");
  if (equals === -1 || (semicolon !== -1 && semicolon < equals)) return "";
  return trimBlanks(line, 0, equals);
}

/** What a name's prefix demands. Browsers reject a cookie that falls short. */
export function prefixDemands(name: string): Record<"secure" | "httpOnly" | "hostOnly", boolean> {
  return {
    secure: /^__(secure|host|http)-/i.test(name),
    httpOnly: /^__(host-)?http-/i.test(name),
    hostOnly: /^__host-/i.test(name),
  };
}
