// Who is signed in. The server enforces roles; the page only hides what would be refused.

export let user = null;

export function setUser(signedIn) {
  user = signedIn;
}

export const isAdmin = () => user?.role === "admin";
export const mayChange = () => isAdmin() || user?.role === "clinician";
