import { Suspense } from "react";

export const dynamic = "force-dynamic";

/** It waits until the test asks the server for /release. */
async function Rest() {
  await new Promise((resolve) => process.once("release", resolve));
  return <p>The rest</p>;
}

export default function Page() {
  return (
    <Suspense fallback={<p>The shell</p>}>
      <Rest />
    </Suspense>
  );
}
