export function GET(request) {
  const cookie = request.nextUrl.searchParams.has("login") ? { "Set-Cookie": "session=1" } : {};
  return Response.json({ text: "Buy milk" }, { headers: { ETag: "v1", ...cookie } });
}
