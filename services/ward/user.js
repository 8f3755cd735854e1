// Who is signed in. The server enforces roles; the page only hides what would be refused.

export let user = null;

export function setUser(signedIn) {
  user = signedIn;
}

/** Whether that is the user as this tab shows them. */
export const isShownUser = (other) => ["id", "name", "role", "team_id"].every((key) => other?.[key] === user?.[key]);

export const isAdmin = () => user?.role === "admin";
export const mayChange = () => isAdmin() || user?.role === "clinician";
