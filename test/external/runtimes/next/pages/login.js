export function getServerSideProps({ res }) {
  res.setHeader("Set-Cookie", "session=1");
  return { props: {} };
}

export default function Login() {
  return <p>Logged in</p>;
}
