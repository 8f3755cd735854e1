// Shows push messages, and opens the ward when one is tapped. It serves no page.

self.addEventListener("push", (event) => {
  const { title, text, page, is_urgent: isUrgent } = event.data.json();
  const options = { body: text, data: page, tag: page, renotify: true, requireInteraction: isUrgent };
  event.waitUntil(self.registration.showNotification(title, { ...options, icon: "../gateway/icon-192.png" }));
});

self.addEventListener("notificationclick", (event) => {
  event.notification.close();
  event.waitUntil(self.clients.openWindow(`../#/${event.notification.data}`));
});
