// Next.js middleware, under the name that it has had since version 16.

import { NextResponse } from "next/server";

export function proxy() {
  const response = NextResponse.next();
  response.cookies.set("tracker", "1");
  return response;
}
